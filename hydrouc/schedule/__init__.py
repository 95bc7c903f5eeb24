"""The methods that schedule a week."""

"""A schedule's result folder: writing its files, and reading them back."""

"""Planning the rest of a week again, with its past kept."""

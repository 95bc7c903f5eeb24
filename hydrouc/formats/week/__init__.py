"""The week file and its initial state. Their keys are in `formats.week_records`."""

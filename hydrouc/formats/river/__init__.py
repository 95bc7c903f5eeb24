"""The river file and its curve files. Their keys are in `river.model` and `formats.curve_keys`."""

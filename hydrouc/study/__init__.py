"""Many weeks by many years: heuristics, water values and expansion."""

"""Rivers, weeks and schedules; their physics and their audit. Imports no solver."""

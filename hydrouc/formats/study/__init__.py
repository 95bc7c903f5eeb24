"""A study's own files: its TOML format, its saved years and its results."""

"""A power system's files. Each reader only builds a `System`."""

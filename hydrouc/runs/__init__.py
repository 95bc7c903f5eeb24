"""The steps of each long command, from its input files to its output folder."""

"""Fit a river's tailraces, losses and efficiencies to its record. `run.py` lists the steps."""

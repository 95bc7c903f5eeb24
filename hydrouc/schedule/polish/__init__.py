"""Local optimisation of the flows on the exact physics, with the commitment fixed."""

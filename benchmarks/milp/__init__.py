"""The parts of the piecewise-linear MILP baseline."""

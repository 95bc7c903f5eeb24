"""A unit-level MILP for the rules that the dynamic programmes cannot carry."""

"""The dynamic programme over turbines, and the HDF5 database that keeps its results."""

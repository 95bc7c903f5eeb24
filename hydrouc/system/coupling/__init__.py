"""Dispatching thermal units and unit-level rivers together, under the rivers' true physics."""

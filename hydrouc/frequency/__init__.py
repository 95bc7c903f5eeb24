"""The frequency after an outage: its simulation, and dispatches that keep it safe."""

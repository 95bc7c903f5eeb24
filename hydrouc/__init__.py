"""Short-term hydro scheduling, turbine by turbine."""

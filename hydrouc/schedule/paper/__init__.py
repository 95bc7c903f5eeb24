"""The published method: loading by Ipopt, then commitment by a MILP."""

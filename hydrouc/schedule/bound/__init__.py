"""A proven upper bound on the objective. docs/bound.md derives every step."""

"""A proven upper bound on the objective. docs/explanation/bound.md derives every step."""

"""Refinement: move water and commitment together, by dynamic programmes over the whole week."""

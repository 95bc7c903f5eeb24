import pytest


def slow(values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]

"""The failures that a caller can act on. Each message is written for the operator."""


class HydroucError(Exception):
    """Base of every error that hydrouc raises on purpose."""


class InputError(HydroucError):
    """A file or an argument is wrong. The message names the place, the cause and the remedy."""


class NoScheduleError(HydroucError):
    """No feasible schedule exists, or none was found. The message says which."""

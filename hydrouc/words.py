"""Wording that the messages of every layer share."""


def counted(number: int, noun: str) -> str:
    """Return a number with its noun in the singular or plural, such as "3 weeks"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"

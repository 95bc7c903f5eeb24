"""The command line: a file per command. Commands import the rest of hydrouc only when they run."""

from hydrouc.cli.app import main

__all__ = ["main"]

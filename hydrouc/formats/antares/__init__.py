"""Antares Simulator studies, versions 7 to 9.2, as a folder or a zip. `reader.py` is the way in."""

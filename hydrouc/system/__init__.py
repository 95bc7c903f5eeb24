"""A power system: its one data model, the programme that commits and dispatches it, and its audit."""

"""Series from several files, each with its own headers, units, zone and step, fitted to one horizon."""

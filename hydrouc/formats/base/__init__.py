"""What every reader and writer builds on: text, TOML, tables, size limits and atomic writes."""

"""The largest inputs that are read. Each is far above real use; past it comes a refusal, not a wait."""

MEGABYTE = 1_000_000

TEXT_BYTES = 50 * MEGABYTE  # a TOML or JSON file
TABLE_BYTES = 500 * MEGABYTE  # a CSV or xlsx file
UNPACKED_BYTES = 1000 * MEGABYTE  # all the parts of an xlsx file
TABLE_ROWS = 5_000_000
TABLE_COLUMNS = 10_000
TABLE_CELLS = 100_000_000
TITLE_ROWS = 200  # above the header, not counting empty ones

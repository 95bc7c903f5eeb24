"""The largest inputs that are read. Each is far above real use; past it comes a refusal, not a wait."""

MEGABYTE = 1_000_000

TEXT_BYTES = 50 * MEGABYTE  # a TOML or JSON file
TABLE_BYTES = 500 * MEGABYTE  # a CSV or xlsx file
UNPACKED_BYTES = 1000 * MEGABYTE  # all the parts of an xlsx file
TABLE_ROWS = 5_000_000
TABLE_COLUMNS = 10_000
TABLE_CELLS = 100_000_000
TITLE_ROWS = 200  # above the header, not counting empty ones
TOML_DEPTH = 100  # parts of a dotted key; the parser's time and memory grow with its square

PLANTS = 1_000
CHAIN_PLANTS = 250  # that one drop of water passes
PLANT_UNITS = 200
RIVER_UNITS = 10_000
CURVE_POINTS = 10_000  # along one axis
CHART_VALUES = 250_000
CURVE_CELLS = 2_000_000  # in a sheet that holds curves
POLYNOMIAL_TERMS = 20
ZONES = 100  # forbidden ones, of each kind, for a unit
PLANT_TABLE_BYTES = 2_000 * MEGABYTE  # the combination tables that scheduling would build
RIVER_TABLE_BYTES = 50_000 * MEGABYTE

PERIODS = 120_000  # a year of 5-minute steps, and some
UNIT_PERIODS = 50_000_000
SPANS = 20_000  # each of outages, orders and limits
UNIT_ORDERS = 1_000  # they are checked in pairs
SYSTEM_PARTS = 20_000  # thermal units, renewables, reservoirs, arcs and rivers together
SYSTEM_PART_PERIODS = 10_000_000

# The greatest size of a number. Ceilings are not listed, since people write a huge one for "no limit".
UNIT_FLOW_M3S = 1e7
FLOW_M3S = 1e9
VOLUME_HM3 = 1e12
LEVEL_M = 1e6
HOURS = 1e6
COUNT = 1e9
LOSS_COEFFICIENT = 1e9
MONEY = 1e18  # also a charge in MWh, or a demand in MW

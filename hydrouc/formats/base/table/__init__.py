"""The one reader of tables, in CSV or xlsx. What could be read in two ways is refused, never guessed."""

from hydrouc.formats.base.table.names import fold, match_names
from hydrouc.formats.base.table.reader import Table, read_table
from hydrouc.formats.base.table.settings import TableSettings
from hydrouc.formats.base.table.times import TimeColumns, Times

__all__ = ["Table", "TableSettings", "TimeColumns", "Times", "fold", "match_names", "read_table"]

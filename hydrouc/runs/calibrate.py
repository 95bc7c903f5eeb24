"""The steps of `calibrate`: screen a record, fit the river's curves to it, and write the fitted river."""

from collections.abc import Sequence
from pathlib import Path

from hydrouc.clock import Clock
from hydrouc.errors import InputError
from hydrouc.formats.base.inputs import InputFile, recording
from hydrouc.formats.history_file import read_history
from hydrouc.formats.river.fitted import check_target, write_fitted_river
from hydrouc.formats.river.reader import read_river
from hydrouc.history.calibration.run import Calibration, calibrate
from hydrouc.history.record import History
from hydrouc.history.screening import screened


def run_calibration(
    river_file: Path, history_file: Path, columns: Path | None, out: Path, clock: Clock
) -> tuple[Calibration, History, Sequence[InputFile]]:
    """Fit a river to its record and write it. Returns the fit, the screened record and the files read."""
    with recording() as inputs:
        history = screened(read_history(history_file, read_river(river_file), columns))
    check_target(out, inputs)
    try:
        calibration = calibrate(history, clock)
    except InputError as error:
        raise InputError(f"{history_file}: {error}") from None
    write_fitted_river(river_file, out, calibration, history, history_file.name, inputs)
    return calibration, history, inputs

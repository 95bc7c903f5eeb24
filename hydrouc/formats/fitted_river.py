"""The user's river file with its fitted curves, and all else as it was."""

import re
import textwrap
from collections.abc import MutableMapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from uuid import uuid4

import tomlkit

from hydrouc.errors import HydroucError, InputError
from hydrouc.formats.atomic import check_folder, write_files
from hydrouc.formats.river_file import read_river
from hydrouc.formats.text import read_text
from hydrouc.history.calibration.outcome import Calibration
from hydrouc.history.record import History

_MARK = "# calibrate: "
Table = MutableMapping[str, Any]


def check_target(path: Path, inputs: list[Path]) -> None:
    """Raises InputError unless the file can be written, and is none of the inputs under any name."""
    if not path.name:
        raise InputError(f"--out {path}: this is a folder. Name a file, such as fitted.toml.")
    check_folder(path.parent, [path.name])
    target = path.resolve()
    for source in inputs:
        if target.exists() and source.exists() and target.samefile(source):
            raise InputError(f"--out {path}: this would overwrite the input {source}. Name another file.")


def write_fitted_river(
    source: Path, path: Path, calibration: Calibration, history: History, record_name: str
) -> None:
    """The file is placed only if it reads back as exactly the river whose errors were measured."""
    body = re.sub(rf"\A(?:{_MARK}.*\n)+", "", read_text(source))
    text = _heading(calibration, history, record_name) + _rewritten(body, calibration)
    with TemporaryDirectory(prefix="hydrouc-") as folder:
        draft = Path(folder) / "fitted.toml"
        draft.write_bytes(text.encode())
        try:
            fault = "" if read_river(draft) == calibration.river else "it reads back as another river."
        except InputError as error:
            fault = str(error).replace(str(draft), "the draft")
    if fault:
        raise HydroucError(
            f"{path}: not written, because {source} could not be rewritten: {fault} "
            "Give its curves as dotted keys, like tailrace.level_m, and run again."
        )
    write_files(path.parent, {path.name: text})


def _heading(calibration: Calibration, history: History, record_name: str) -> str:
    first, last = (history.time(second).date() for second in history.edges_seconds[[0, -1]] - [0, 1])
    lines = [f"tailrace, losses and efficiency fitted to {record_name}, {first} to {last}."]
    for outcome in calibration.plants:
        if not outcome.fitted:
            lines.append(f"{outcome.plant.name}: left as it was, since {outcome.verdict}.")
            continue
        error = outcome.errors[0].held_out[1]
        measured = f"; {error.rms_percent:.2f} % rms on held-out {outcome.held_out_blocks}" if error else ""
        lines.append(f"{outcome.plant.name}: from {outcome.verdict}{measured}.")
    # A file's name may hold characters that a comment may not.
    printable = ("".join(letter if letter.isprintable() else "?" for letter in line) for line in lines)
    return "".join(f"{_MARK}{part}\n" for line in printable for part in textwrap.wrap(line, 96))


class _Edits:
    """tomlkit finds each key's place and leaves a token there, which `finish` turns into the value.

    By itself it would drop a replaced key's comment, and put a new key below the next table's comment.
    """

    def __init__(self) -> None:
        self._stem = uuid4().hex
        self._values: list[str] = []
        self._renamed: dict[int, str] = {}

    def put(self, table: Table, key: str, value: object, *, instead_of: str = "") -> None:
        number = len(self._values)
        self._values.append(_literal(value))
        if instead_of in table:
            self._renamed[number], key = key, instead_of
        table[key] = f"{self._stem}-{'old' if key in table else 'new'}-{number}"

    def finish(self, text: str) -> str:
        new_lines = rf'(?:[^\n{{]*"{self._stem}-new-\d+"\n)+'
        text = re.sub(rf"(?m)^((?:[ \t]*(?:#.*)?\n)+)({new_lines})", r"\2\1", text)
        for number, key in self._renamed.items():
            text = re.sub(rf"""["']?polynomial["']?(?=\s*=\s*"{self._stem}-old-{number}")""", key, text)
        return re.sub(rf'"{self._stem}-\w+-(\d+)"', lambda found: self._values[int(found[1])], text)


def _literal(value: object) -> str:
    if not isinstance(value, tuple):
        return repr(value)
    if isinstance(value[0], tuple):
        return "[\n" + "".join(f"  {_literal(row)},\n" for row in value) + "]"
    return f"[{', '.join(map(repr, value))}]"


def _rewritten(text: str, calibration: Calibration) -> str:
    document: Table = tomlkit.parse(text if text.endswith("\n") else f"{text}\n")
    edits = _Edits()

    def put_loss(table: Table, coefficient: float) -> None:
        if coefficient != table.get("loss_coefficient", 0.0):
            edits.put(table, "loss_coefficient", coefficient)

    for table, outcome in zip(document["plant"], calibration.plants, strict=True):
        if not outcome.fitted:
            continue
        plant = outcome.plant
        edits.put(table["tailrace"], "outflow_m3s", plant.tailrace.outflow_m3s, instead_of="polynomial")
        edits.put(table["tailrace"], "level_m", plant.tailrace.level_m)
        put_loss(table, plant.loss_coefficient)
        for keys, unit in zip(table["unit"], plant.units, strict=True):
            if unit.generates:
                edits.put(keys["efficiency"], "flow_m3s", unit.efficiency.flow_m3s, instead_of="polynomial")
                edits.put(keys["efficiency"], "head_m", unit.efficiency.head_m)
                edits.put(keys["efficiency"], "values", unit.efficiency.values)
                put_loss(keys, unit.loss_coefficient)
    return edits.finish(tomlkit.dumps(document))

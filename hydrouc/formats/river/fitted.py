"""Write a copy of a river file with its fitted curves, and all else as it was."""

import os
import re
import textwrap
from collections.abc import MutableMapping, Sequence
from pathlib import Path
from typing import Any
from uuid import uuid4

import tomlkit

from hydrouc import __version__
from hydrouc.errors import HydroucError, InputError
from hydrouc.formats.base.atomic import check_folder, write_files
from hydrouc.formats.base.inputs import InputFile
from hydrouc.formats.base.problems import Problems
from hydrouc.formats.base.text import read_text
from hydrouc.formats.base.toml_file import parse_toml
from hydrouc.formats.curve_keys import CurveKeys, curves_in
from hydrouc.formats.river.reader import draft_of
from hydrouc.history.calibration.run import Calibration
from hydrouc.history.record import History

_MARK = "# calibrate: "
Table = MutableMapping[str, Any]


def check_target(path: Path, inputs: Sequence[InputFile]) -> None:
    """Raise InputError unless the file can be written, and is none of the inputs under any name."""
    if not path.name:
        raise InputError(f"--out {path}: this is a folder. Name a file, such as fitted.toml.")
    check_folder(path.parent, [path.name], inputs=inputs)


def write_fitted_river(
    source: Path,
    path: Path,
    calibration: Calibration,
    history: History,
    record_name: str,
    inputs: Sequence[InputFile],
) -> None:
    """Write the river file with its fitted curves, if it reads back as exactly the fitted river."""
    body = re.sub(rf"\A(?:{_MARK}.*\n)+", "", read_text(source))
    named = [keys["file"] for _, _, keys, _ in curves_in(parse_toml(body, source)) if "file" in keys]
    check_target(path, inputs)
    moved = {name: _relocated_path(name, source.parent, path.parent) for name in named}
    text = _provenance_comment(calibration, history, record_name, inputs)
    text += _text_with_fitted_curves(body, calibration, moved)
    if named:
        path.parent.mkdir(parents=True, exist_ok=True)  # the paths of its curves start there
    problems, label = Problems(), Path("the draft")
    document = problems.attempt(parse_toml, text, label)
    draft = document and draft_of(document, label, path.parent, problems)
    fault = " ".join(problems.lines[:3])
    if not fault and not (draft and draft.river == calibration.river):
        fault = "it reads back as another river."
    if fault:
        raise HydroucError(
            f"{path}: not written, because {source} could not be rewritten: {fault} "
            "Give its curves as dotted keys, like tailrace.level_m, and run again."
        )
    write_files(path.parent, {path.name: text}, inputs=inputs)


def _relocated_path(name: str, old_folder: Path, new_folder: Path) -> str:
    """Return a curve file's path as seen from the new folder."""
    if Path(name).is_absolute() or old_folder.resolve() == new_folder.resolve():
        return name
    target = (old_folder / name).resolve()
    try:
        return Path(os.path.relpath(target, new_folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return target.as_posix()


def _provenance_comment(
    calibration: Calibration, history: History, record_name: str, inputs: Sequence[InputFile]
) -> str:
    first, last = (history.time(second).date() for second in history.edges_seconds[[0, -1]] - [0, 1])
    lines = [f"tailrace, losses and efficiency fitted to {record_name}, {first} to {last}."]
    for outcome in calibration.plants:
        if not outcome.fitted:
            lines.append(f"{outcome.plant.name}: left as it was, since {outcome.verdict}.")
            continue
        error = outcome.errors[0].held_out[1]
        measured = f"; {error.rms_percent:.2f} % rms on held-out {outcome.held_out_blocks}" if error else ""
        lines.append(f"{outcome.plant.name}: from {outcome.verdict}{measured}.")
    if inputs:
        lines.append(f"written by hydrouc {__version__} from these files, each after its SHA-256:")
        lines += [f"{each.sha256}  {each.file}" for each in inputs]
    # A file's name may hold characters that a comment may not.
    printable = ("".join(letter if letter.isprintable() else "?" for letter in line) for line in lines)
    return "".join(f"{_MARK}{part}\n" for line in printable for part in textwrap.wrap(line, 96))


class _TomlEdits:
    """Replaces values in a TOML document and keeps its comments, by way of tokens that `finish` fills in.

    By itself it would drop a replaced key's comment, and put a new key below the next table's comment.
    """

    def __init__(self) -> None:
        self._stem = uuid4().hex
        self._values: list[str] = []
        self._renamed: dict[int, str] = {}

    def put(self, table: Table, key: str, value: object, *, instead_of: str = "") -> None:
        number = len(self._values)
        self._values.append(_toml_literal(value))
        if instead_of in table:
            self._renamed[number], key = key, instead_of
        table[key] = f"{self._stem}-{'old' if key in table else 'new'}-{number}"

    def put_axis(self, owner: Table, curve: str, key: str, value: object) -> None:
        """Set a curve's axis in the place of its polynomial or its file, and drop the file's settings."""
        # tomlkit's view of dotted keys does not survive a deletion, so each takes a new one.
        for setting in ("columns", "units"):
            for column in list(owner[curve].get(setting, ()))[1:]:
                del owner[curve][setting][column]
        for setting in CurveKeys.model_fields:
            if setting != "file" and setting in owner[curve]:
                del owner[curve][setting]
        self.put(owner[curve], key, value, instead_of="file" if "file" in owner[curve] else "polynomial")

    def finish(self, text: str) -> str:
        new_lines = rf'(?:[^\n{{]*"{self._stem}-new-\d+"\n)+'
        text = re.sub(rf"(?m)^((?:[ \t]*(?:#.*)?\n)+)({new_lines})", r"\2\1", text)
        for number, key in self._renamed.items():
            text = re.sub(
                rf"""["']?(?:polynomial|file)["']?(?=\s*=\s*"{self._stem}-old-{number}")""", key, text
            )
        return re.sub(rf'"{self._stem}-\w+-(\d+)"', lambda found: self._values[int(found[1])], text)


def _toml_literal(value: object) -> str:
    if isinstance(value, str):
        return tomlkit.string(value).as_string()
    if not isinstance(value, tuple):
        return repr(value)
    if isinstance(value[0], tuple):
        return "[\n" + "".join(f"  {_toml_literal(row)},\n" for row in value) + "]"
    return f"[{', '.join(map(repr, value))}]"


def _text_with_fitted_curves(text: str, calibration: Calibration, moved: dict[str, str]) -> str:
    document: Table = tomlkit.parse(text if text.endswith("\n") else f"{text}\n")
    edits = _TomlEdits()

    def put_loss(table: Table, coefficient: float) -> None:
        if coefficient != table.get("loss_coefficient", 0.0):
            edits.put(table, "loss_coefficient", coefficient)

    for table, outcome in zip(document["plant"], calibration.plants, strict=True):
        if not outcome.fitted:
            continue
        plant = outcome.plant
        edits.put_axis(table, "tailrace", "outflow_m3s", plant.tailrace.outflow_m3s)
        edits.put(table["tailrace"], "level_m", plant.tailrace.level_m)
        put_loss(table, plant.loss_coefficient)
        for keys, unit in zip(table["unit"], plant.units, strict=True):
            if unit.generates:
                edits.put_axis(keys, "efficiency", "flow_m3s", unit.efficiency.flow_m3s)
                edits.put(keys["efficiency"], "head_m", unit.efficiency.head_m)
                edits.put(keys["efficiency"], "values", unit.efficiency.values)
                put_loss(keys, unit.loss_coefficient)
    for _, _, curve, _ in list(curves_in(document)):
        if moved.get(name := curve.get("file", ""), name) != name:
            edits.put(curve, "file", moved[name])
    return edits.finish(tomlkit.dumps(document))

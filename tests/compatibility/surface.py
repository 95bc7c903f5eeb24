"""What programs and input files may rely on today. `python -m tests.compatibility.surface` prints it.

A line is a subject, a colon and its items. An item that ends in ! is required.
"""

import enum
import inspect
import textwrap
from typing import Literal, get_args, get_origin, get_type_hints

import typer

import hydrouc
from hydrouc.cli.app import app
from hydrouc.formats.column_map import ColumnMap
from hydrouc.formats.curve_keys import CurveKeys
from hydrouc.formats.study import water_value_file
from hydrouc.formats.study.toml_records import StudyFile, foreign_keys
from hydrouc.formats.system.toml_records import SystemFile
from hydrouc.formats.week_records import InitialFile, WeekFile
from hydrouc.river.audit import Rule
from hydrouc.river.fields import Record
from hydrouc.river.model import River

OPAQUE = ("Week",)  # the manual names none of its attributes
INTERNAL = ("negligible",)
FILES = {
    "river": River,
    "curve": CurveKeys,
    "week": WeekFile,
    "initial": InitialFile,
    "map": ColumnMap,
    "system": SystemFile,
    "study": StudyFile,
    "values": water_value_file._File,
}


def _within(annotation):
    yield annotation
    if get_origin(annotation) is not Literal:
        for inner in get_args(annotation):
            yield from _within(inner)


def _items(name, required, annotation):
    """A name, and each word that it takes."""
    yield name + "!" * required
    for each in _within(annotation):
        if get_origin(each) is Literal:
            yield from (f"{name}={word}".replace("\t", "tab") for word in get_args(each))
        elif isinstance(each, enum.EnumType):
            yield from (f"{name}={word.value}" for word in each)


def _parameters(function):
    """`name` may be given as a keyword, and `2=name` in the second place."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for place, each in enumerate(parameters, 1):
        required = each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{place}={each.name}" + "!" * required
        if each.kind is not each.POSITIONAL_ONLY:
            yield from _items(each.name, required, each.annotation)


def _python():
    yield "python hydrouc", hydrouc.__all__
    # Programs compare these words, and a stored re-plan declares its past violations by them.
    yield "python Violation.rule", [rule.replace(" ", "_") for rule in Rule]
    for name in hydrouc.__all__:
        subject, value = f"python {name}", getattr(hydrouc, name)
        if inspect.isfunction(value):
            yield subject, _parameters(value)
        elif inspect.isclass(value) and issubclass(value, Exception):
            bases = (base.__name__ for base in value.__mro__[1:])
            yield subject, [f"is={base}" for base in bases if base in (*hydrouc.__all__, "Exception")]
        elif inspect.isclass(value) and name not in OPAQUE:
            members = dict(inspect.getmembers(value))
            members |= dict.fromkeys(getattr(value, "__dataclass_fields__", ()))
            members = {key: each for key, each in members.items() if key[0] != "_" and key not in INTERNAL}
            yield subject, [key + "()" * callable(each) for key, each in members.items()]
            yield from (
                (f"{subject}.{key}", _parameters(each)) for key, each in members.items() if callable(each)
            )


def _commands(subject, command):
    """`--flag=` takes a value, `argument2` is the second argument, and `...` may be repeated."""
    hints = get_type_hints(command.callback) if command.callback else {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    items = list(command.context_settings.get("help_option_names", ()))
    for each in command.params:
        if each in arguments:
            names = [f"argument{arguments.index(each) + 1}"]
        else:
            names = [name + "=" * (not each.is_flag) for name in (*each.opts, *each.secondary_opts)]
        for name in names:
            items += (item.replace("==", "=") for item in _items(name, each.required, hints.get(each.name)))
            items += [f"{name}..."] * (each.multiple or each.nargs == -1)
    yield subject, items
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(f"{subject} {name}", inner)


def _is_refused(subject, key):
    """A study's records have keys of a system's that its reader refuses."""
    file, _, kind = subject.partition(".")
    return file == "file study" and any(foreign_keys({kind: [{key: 0}]} if kind else {key: 0}))


def _keys(subject, record):
    fields = {field.alias or name: field for name, field in record.model_fields.items()}
    fields = {key: field for key, field in fields.items() if not _is_refused(subject, key)}
    yield (
        subject,
        [item for key, each in fields.items() for item in _items(key, each.is_required(), each.annotation)],
    )
    for key, field in fields.items():
        for inner in _within(field.annotation):
            if get_origin(inner) is None and inspect.isclass(inner) and issubclass(inner, Record):
                yield from _keys(f"{subject}.{key}", inner)


def today():
    """By subject, its items."""
    found = [*_python(), *_commands("command hydrouc", typer.main.get_command(app))]
    for name, record in FILES.items():
        found += _keys(f"file {name}", record)
    return {subject: list(dict.fromkeys(items)) for subject, items in found}


def parsed(text):
    """An indented line goes on from the one before."""
    lines = text.replace("\n    ", " ").splitlines()
    pairs = (line.partition(":") for line in lines if line and not line.startswith("#"))
    return {subject: items.split() for subject, _, items in pairs}


def broken(promised, offered):
    """Each promise that is not kept, in words."""
    for subject, items in promised.items():
        if subject not in offered:
            yield f"{subject} was promised, and is gone."
            continue
        names = {item.removesuffix("!") for item in offered[subject]}
        for item in items:
            if (name := item.removesuffix("!")) not in names:
                yield f"{subject}: {name} was promised, and is gone."
        for item in offered[subject]:
            if item.endswith("!") and item not in items:
                yield f"{subject}: it was promised to work without {item[:-1]}, which is now required."


if __name__ == "__main__":
    for subject, items in today().items():
        line = " ".join([f"{subject}:", *items])
        print(textwrap.fill(line, 110, subsequent_indent="    ", break_on_hyphens=False))

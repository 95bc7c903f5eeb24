"""What Xpansion's files share. Unlike in Antares' own, an unknown or a repeated key is an error."""

from collections.abc import Collection

from hydrouc.formats.antares.files import Files
from hydrouc.formats.antares.ini import Entry, Section
from hydrouc.river.fields import suggest


def settings_in(files: Files, name: str) -> Section:
    """Its keys stand in no section."""
    section = Section(files, name, "settings")
    for number, raw in enumerate(files.text(name).split("\n"), 1):
        key, equals, value = (part.strip() for part in raw.partition("="))
        if not raw.strip() or key.startswith((";", "#", "//")) or (key[:1], key[-1:]) == ("[", "]"):
            continue
        if key and equals:
            section.add(Entry(key.lower(), value.strip('"'), number))
        else:
            files.refuse(name, f"line {number}", f"{raw.strip()[:60]!r} is not key = value. Mend the line.")
    return section


def refuse_other_keys(section: Section, known: Collection[str], what: str = "keys") -> None:
    seen = set()
    for entry in section.entries:
        if entry.key not in known:
            hint = suggest(entry.key, known, what)
            section.refuse(entry, f"hydrouc does not know or does not model this. {hint}")
        elif entry.key in seen:
            section.refuse(entry, "this key is given twice. Remove one, or begin a new [section].")
        seen.add(entry.key)


def named_file(section: Section, key: str, folder: str) -> str | None:
    """The file that a key names, if it names one."""
    if not (given := section.text(key)):
        return None
    if (name := f"{folder}/{given}".replace("\\", "/")) in section.files:
        return name
    if given.lower() != "none":
        section.refuse(key, f"there is no such file in {folder}. Put it there, or mend the name.")
    return None

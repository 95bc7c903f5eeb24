"""The examples that ship with hydrouc."""

from dataclasses import dataclass
from pathlib import Path

from hydrouc.errors import HydroucError
from hydrouc.formats.base.atomic import check_folder, write_files

FIRST_WEEK = Path("saguenay", "week.toml")


@dataclass(frozen=True)
class CopiedExamples:
    """The example files that were written, and those of the user's that were kept."""

    written: list[Path]
    kept: list[Path]  # there already, with other content


def examples_folder() -> Path:
    """Return the folder of the examples: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parent
    for folder in (package / "plants", package.parent / "plants"):
        if (folder / FIRST_WEEK).is_file():
            return folder
    raise HydroucError("The examples are missing from this installation. Install hydrouc again.")


def copy_examples(target: Path) -> CopiedExamples:
    """Copy the example files that `target` lacks. A file that exists is never replaced."""
    source = examples_folder()
    # Files deeper than an example's own folder are the outputs of runs in a checkout.
    originals = sorted(path for path in [*source.glob("*"), *source.glob("*/*")] if path.is_file())
    copies = {target / path.relative_to(source): path.read_text(encoding="utf-8") for path in originals}
    check_folder(target, [str(path.relative_to(source)) for path in originals], inputs=())
    copied = CopiedExamples([], [])
    for copy, text in copies.items():
        if not copy.exists() and not copy.is_symlink():
            write_files(copy.parent, {copy.name: text}, inputs=())
            copied.written.append(copy)
        elif not copy.exists() or copy.read_text(encoding="utf-8", errors="replace") != text:
            copied.kept.append(copy)
    return copied

"""The one place that turns an input file into text."""

import codecs
from pathlib import Path

from hydrouc.errors import InputError

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = {
    b"PK\x03\x04": "a spreadsheet workbook (xlsx, ods) or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (xls)",
    b"\x1f\x8b": "a gzip archive",
}


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Give the path of a file.")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read: {error.strerror}. Check the path and its rights."
        ) from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a valid path. Remove its control characters.") from None


def read_text(path: Path) -> str:
    """UTF-8, or what a byte-order mark declares. Every line end becomes a line feed."""
    data = _read_bytes(path)
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{path}: this is {kind}, not text. Save it as UTF-8 text (CSV for a table).")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    not_text = f"{path}: this is binary data, or UTF-16 without a byte-order mark. Save it as UTF-8 text."
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding == "utf-8" and b"\0" in data:
            raise InputError(not_text) from None
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        # A legacy code page cannot be told from its bytes, and a wrong guess would change names.
        raise InputError(
            f"{path}, line {line}: byte 0x{data[error.start]:02x} is not valid {encoding.upper()}. "
            "Save the file with the UTF-8 encoding."
        ) from None
    if "\0" in text:
        raise InputError(not_text)
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError(f"{path}: the file is empty. Check the path, or save the file again.")
    return text

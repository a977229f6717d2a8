"""Text as editors and spreadsheets save it, and reports and tables as we write them."""

import codecs
import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from smre_cli.io.limits import MAX_TEXT_BYTES
from smre_cli.io.paths.atomic import atomic_write
from smre_cli.io.refusal import Refusal

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, fallback: str | None = None) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, or else the ``fallback`` code page, with ``\\n`` ending each line."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise Refusal(f"is beyond the limit of {MAX_TEXT_BYTES >> 20} MiB for text. Save a signal as .npy.")
    data = path.read_bytes()
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if fallback is None or encoding != "utf-8":
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise Refusal(f"is not valid {encoding.upper()} at line {line}. Save it as UTF-8.") from error
        text = data.decode(fallback, "replace")
    if "\0" in text:
        raise Refusal("holds binary data, not text. Give it its true suffix, or save it as UTF-8 text.")
    # Joined files carry marks in the middle, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = data[:512]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return "utf-8"


def write_text(path: str | Path, text: str) -> None:
    """Write UTF-8, whole or not at all."""
    with atomic_write(path) as file:
        # File names that are not valid UTF-8 reach us as lone surrogates.
        file.write(text.encode("utf-8", "backslashreplace"))


def write_table(path: str | Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write CSV in which a spreadsheet takes no text for a formula. None is an empty cell."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows([_inert(cell) for cell in row] for row in (header, *rows))
    write_text(path, buffer.getvalue())


def _inert(cell: object) -> object:
    if not isinstance(cell, str | Path):
        return cell
    text = str(cell)
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if risky else text

"""Bytes in and out: text in any common encoding, whole-or-nothing writes, and inert CSV cells."""

import codecs
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from .base import FilePath

if TYPE_CHECKING:
    import pandas as pd

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}


def read_bytes(path: FilePath, limit: int) -> bytes:
    """The content of a file, refused unread if it holds more than `limit` bytes."""
    file = Path(path)
    try:
        if file.exists() and not file.is_file():
            raise ValueError("this is a folder or a device, not a file.")
        if (size := file.stat().st_size) > limit:
            raise ValueError(
                f"the file holds {size / 1e6:,.1f} MB, past the limit of "
                + (f"{limit / 1e9:g} GB." if limit >= 1e9 else f"{limit / 1e6:g} MB.")
            )
        return file.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read the file: {error.strerror}.") from None


def decode(data: bytes) -> str:
    r"""Text with "\n" line ends, from UTF-8, UTF-16, UTF-32 or the Western Windows code page.

    >>> decode("é\r\n".encode("utf-16")), decode("é\r".encode("cp1252"))
    ('é\n', 'é\n')
    """
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings:
        even, odd = data[:400:2].count(0), data[1:400:2].count(0)
        unmarked_utf16 = abs(even - odd) > len(data[:400]) / 4
        encodings = [f"utf-16-{'be' if even > odd else 'le'}"] if unmarked_utf16 else []
    try:
        text = data.decode(encodings[0] if encodings else "utf-8")
    except UnicodeError:
        if encodings and encodings != ["utf-8-sig"]:
            raise ValueError(
                f"the file starts as {encodings[0]} text, but is damaged or cut short."
            ) from None
        # Byte by byte, since a file that two programs have written may mix both encodings.
        text = data.decode("utf-8-sig", "surrogateescape").translate(_WESTERN)
    if "\0" in text:
        raise ValueError("this is a binary file, not text.")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Put `place` before the message of any ValueError, and keep the message to one line."""
    try:
        yield
    except ValueError as error:
        raise ValueError(" ".join(f"{place}: {error}".splitlines())) from None


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only once it is wholly written."""
    final = Path(os.path.realpath(path))
    if final.exists() and not final.is_file():
        raise ValueError(f"{path} is a folder or a device, not a file.")
    scratch = final.with_name(f".ctrw-{secrets.token_hex(6)}{final.suffix}")
    try:
        yield scratch
        os.replace(scratch, final)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: FilePath, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


_MISREAD = re.compile(r"[\s=+\-−@'#.,\d]|(|nan?|n/a|none|null|inf|infinity|true|false)$", re.I)


def protect(cell: object) -> object:
    """Mark text with an apostrophe if a spreadsheet or a reader would take it for something else.

    >>> [protect(cell) for cell in ("open", "=1+1", "12", 12)]
    ['open', "'=1+1", "'12", 12]
    """
    if isinstance(cell, str) and (_MISREAD.match(cell) or cell != cell.strip()):
        return "'" + cell
    return cell


def unprotect(cell: str) -> str:
    """Undo `protect`."""
    return cell[1:] if cell.startswith("'") and protect(cell[1:]) == cell else cell


def write_csv(path: FilePath, table: "pd.DataFrame", digits: int | None = None) -> None:
    """Write a table, whole or not at all, with all of its text protected."""
    table = table.rename(columns=protect)
    for name in table.columns:
        if table[name].dtype.kind not in "iufb":
            # Mapping in pandas would turn integer labels beside a missing one into floats.
            table[name] = table[name].astype(object)
            table.loc[:, name] = [protect(cell) for cell in table[name]]
    with replacing(path) as scratch:
        style = None if digits is None else f"%.{digits}g"
        table.to_csv(scratch, index=False, float_format=style, lineterminator="\n")

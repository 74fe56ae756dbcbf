"""From a path to text, and from users' text to something safe to print."""

import codecs
import os
import re
from pathlib import Path

from qkdcore._errors import InputError

PathLike = str | os.PathLike[str]

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class TooLargeError(InputError):
    """A file is past a limit on its size. Whoever asked for it may know what to do instead."""


def printable(text: object, limit: int = 200) -> str:
    """One short line without control characters."""
    line = str(text)
    if len(line) > limit:
        line = line[: limit - 3] + "..."
    if line.isprintable():
        return line
    return "".join(char for char in " ".join(line.split()) if char.isprintable())


def quoted(text: object) -> str:
    return f'"{printable(text, 60)}"'


def shown_path(path: PathLike) -> str:
    return printable(os.fspath(path), 1000)


def read_bytes(path: PathLike, max_megabytes: int) -> bytes:
    limit = max_megabytes * 10**6
    try:
        with Path(path).open("rb") as file:
            content = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{shown_path(path)}: no such file") from None
    except IsADirectoryError:
        raise InputError(f"{shown_path(path)}: this is a folder, not a file") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{shown_path(path)}: cannot be read: {printable(reason)}") from None
    if len(content) > limit:
        raise TooLargeError(f"{shown_path(path)}: larger than the limit of {max_megabytes} MB")
    return content


def decode(content: bytes, source: str) -> str:
    """The text of a file, with line feeds for line ends."""
    encoding = wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{source}: not a text file, or damaged {encoding.upper()}") from None
        # Code pages agree on digits and ASCII names, so a wrong guess can only garble a label.
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{source}: not a text file (it holds NUL bytes)")
    return re.sub(r"\r\r\n|\r\n?", "\n", text)


def wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:1000]
    even_zeros, odd_zeros = start[::2].count(0), start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 4:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None

"""The one place where a file's bytes become text."""

import codecs
import os
import unicodedata
from pathlib import Path

from ...errors import ModelError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
]  # fmt: skip


def _marked_encoding(content: bytes) -> str:
    head = content[:400]
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head and head[start::2].count(0) > len(head) / 4:
            return encoding
    return "utf-8"


def read_text(path: str | os.PathLike[str], limit: int, notes: list[str], encoding: str | None = None) -> str:
    """The text, with plain line ends and composed accents. A guess at a code page goes into `notes`."""
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise ModelError(f"{path}: this is not a file")
        with open(path, "rb") as file:
            content = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise (
            error
            if isinstance(error, ModelError)
            else ModelError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}")
        ) from None
    if len(content) > limit:
        raise ModelError(f"{path}: it is larger than the limit of {limit >> 20} MB")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ModelError(f"{path}: this is a workbook or an archive, not text; save the sheet as CSV")
    chosen = encoding or _marked_encoding(content)
    try:
        text = content.decode(chosen)
    except LookupError:
        raise ModelError(f'{path}: there is no encoding "{encoding}"') from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if chosen != "utf-8" or encoding:
            raise ModelError(f"{path}, line {line}: this is not {chosen}; save the file as UTF-8") from None
        text = content.decode("cp1252", errors="replace")
        notes.append(
            f"{path}, line {line}: this is not UTF-8, and was read as Windows-1252; if names look wrong, "
            "save it as UTF-8"
        )
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise ModelError(f"{path}, line {text.count(chr(10), 0, text.index(chr(0))) + 1}: this is not text")
    return unicodedata.normalize("NFC", text)

"""The one place that decodes text."""

import os
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from jaxmsp._errors import InputError

PathLike = str | os.PathLike[str]


def read_text(path: PathLike, *, encoding: str | None = None) -> str:
    """The file's text, with Unix line ends and composed accents."""
    try:
        data = Path(path).read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else encoding or "utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path} cannot be read: {error}") from error
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


def read_lines(path: PathLike, *, encoding: str | None = None) -> Iterator[tuple[str, str]]:
    """Each line that holds something, trimmed, after the place that a message should name."""
    for number, line in enumerate(read_text(path, encoding=encoding).split("\n"), 1):
        if line := line.strip():
            yield f"{path}, line {number}", line

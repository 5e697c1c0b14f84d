"""Lexicon files."""

import re
from collections import defaultdict

from jaxmsp.io._atomic import write_atomically
from jaxmsp.io._text import PathLike, read_lines
from jaxmsp.phonology import Lexicon


def read_lexicon(path: PathLike, *, encoding: str | None = None) -> Lexicon:
    entries = defaultdict(list)
    for _, line in read_lines(path, encoding=encoding):
        if not line.startswith(";"):
            word, *phones = line.replace("/", " ").split()
            entries[re.sub(r"\(\d+\)$", "", word)].append([phone.rstrip("012") for phone in phones])
    return Lexicon(entries)


def write_lexicon(path: PathLike, lexicon: Lexicon) -> None:
    write_atomically(path, "".join(f"{w}\t{' '.join(way)}\n" for w in lexicon for way in lexicon[w]))

"""A user's table of phonological features, as a spreadsheet or an editor saves it."""

import csv
import re
from collections.abc import Iterator

from jaxmsp._errors import InputError
from jaxmsp.io._text import PathLike, read_lines
from jaxmsp.phonology import FeatureTable

_HEADER = re.compile(r'[,;|\s"]*phones?"? *([,;|\t ])\s*"?\w', re.IGNORECASE)


def read_feature_table(path: PathLike, *, encoding: str | None = None) -> FeatureTable:
    """Read a header of `phone` and the features' names, then a row per phone.

    Commas, semicolons, bars, tabs or spaces part the columns. A first cell may list several phones.
    """
    rows = _rows(path, encoding)
    place, (_, *features) = next(rows)
    if len(set(features)) < len(features):
        raise InputError(f"{place}: each feature needs a name of its own")
    phones: dict[str, tuple[str, ...]] = {}
    for place, (names, *cells) in rows:
        row = tuple(re.sub(r"\s*>\s*", ">", cell).casefold() for cell in cells)
        if row == tuple(map(str.casefold, features)):
            continue
        if len(row) != len(features) or not all(re.fullmatch("[^>]+(>[^>]+)?", cell) for cell in row):
            raise InputError(
                f"{place}: {names!r} needs a value, or two as in mid>high, for each of {', '.join(features)}"
            )
        for phone in names.split():
            if phones.setdefault(phone, row) != row:
                raise InputError(f"{place}: {phone!r} already has other values")
    if not phones:
        raise InputError(f"{path} lists no phones")
    return FeatureTable.of(features, phones)


def _rows(path: PathLike, encoding: str | None) -> Iterator[tuple[str, list[str]]]:
    """The filled cells of the header and of each row below it."""
    lines = list(read_lines(path, encoding=encoding))
    headers = [(number, found[1]) for number, (_, line) in enumerate(lines) if (found := _HEADER.match(line))]
    if not headers:
        raise InputError(f"{path} has no header; it starts with 'phone' and goes on with the features' names")
    # A title may start with the word too, so a header with a real delimiter comes first.
    first, delimiter = min(headers, key=lambda header: header[1] == " ")
    for place, line in lines[first:]:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{place}: {error}") from None
        if filled := [cell.strip() for cell in cells if cell.strip()]:
            yield place, filled

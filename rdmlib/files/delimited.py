"""Read delimited text: find the header and the delimiter, and let `csv` do the parsing."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from rdmlib.files.sheet import ColumnBuilder, Sheet, check_rows, find_columns, heading, quote
from rdmlib.files.text import open_text

DELIMITERS = ",;\t|"
#: The header must be among this many first lines.
MAX_HEADER_LINE = 100
_BATCH = 2_000


def read_delimited(
    path: Path, required: Sequence[str], optional: Sequence[str], encoding: str | None
) -> Sheet:
    """The file's table. Rows are numbered as a spreadsheet shows them, from 1 at the very top."""
    text, assumed_cp1252 = open_text(path, encoding)
    source, top = str(path), list(islice(text, MAX_HEADER_LINE))
    if not any(line.strip() for line in top):
        raise ValueError(f"{source} is empty; it needs the columns {', '.join(required)}")
    start, delimiter = _find_header(top, required)
    records = _records(source, chain(top[start:], text), delimiter, start + 1)
    _, header = next(records)
    places = find_columns(source, header, required, optional)
    _check_title(source, top[:start], delimiter, places)

    builders = {name: ColumnBuilder() for name in places}
    rows, numbers, n_rows = _rows(source, records, len(header)), [np.zeros(0, dtype=int)], 0
    while batch := list(islice(rows, _BATCH)):
        check_rows(source, n_rows := n_rows + len(batch))
        row_numbers, cells = zip(*batch, strict=True)
        numbers.append(np.array(row_numbers))
        for name, place in places.items():
            builders[name].add(map(itemgetter(place), cells))
    number = np.concatenate(numbers)
    columns = {name: builder.column() for name, builder in builders.items()}
    return Sheet(source, columns, lambda i: f"row {number[i]}", delimiter, assumed_cp1252)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _find_header(lines: Sequence[str], required: Sequence[str]) -> tuple[int, str]:
    """The first line, and the delimiter, that show the most of the required columns."""
    wanted = set(map(heading, required))
    tries = [(i, mark) for i, line in enumerate(lines) if line.strip() for mark in DELIMITERS]
    return max(tries, key=lambda t: len(wanted & set(map(heading, _split(lines[t[0]], t[1])))))


def _check_title(source: str, lines: Sequence[str], delimiter: str, places: dict[str, int]) -> None:
    """What stands above the header is skipped, so it must not be data that a sort put there."""
    for number, line in enumerate(lines, 1):
        cells = [cell.strip() for cell in _split(line, delimiter)]
        filled = all(place < len(cells) and cells[place] for place in places.values())
        if filled and re.fullmatch(r"[-+−]?[\d.,]+(e[-+]?\d+)?", cells[places["reward"]], re.I):
            raise ValueError(
                f"{source}, row {number}: {quote(line.strip())} looks like data, but stands above "
                "the header; move the header to the top"
            )


def _records(
    source: str, lines: Iterator[str], delimiter: str, first: int
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = first - 1
    try:
        for number, cells in enumerate(reader, first):
            yield number, cells
    except csv.Error as error:
        raise ValueError(
            f"{source}, row {number + 1}: a quoted cell does not end where it should ({error})"
        ) from None


def _rows(
    source: str, records: Iterator[tuple[int, list[str]]], width: int
) -> Iterator[tuple[int, list[str]]]:
    """The records that are not blank, each at least as wide as the header."""
    for number, cells in records:
        if not "".join(cells).strip().strip("\x1a"):  # DOS ends a file with Ctrl-Z
            continue
        if len(cells) != width:
            if extra := next((cell for cell in cells[width:] if cell.strip()), None):
                raise ValueError(
                    f"{source}, row {number}: there are {len(cells)} cells under {width} headings, "
                    f"with {quote(extra)} left over; put quotes around a cell that holds the "
                    "delimiter, such as a decimal comma"
                )
            cells += [""] * (width - len(cells))
        yield number, cells

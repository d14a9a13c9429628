"""A user's table as columns of text, with what an error needs to point at a cell."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from rdmlib._arrays import Bools, Ints
from rdmlib._checks import TooLargeError

#: The most rows that a table may have.
MAX_ROWS = 20_000_000


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `texts[codes[i]]`. Ids repeat a lot, so each distinct text is parsed once."""

    texts: list[str]
    codes: Ints

    def __getitem__(self, row: int) -> str:
        return self.texts[int(self.codes[row])]


class ColumnBuilder:
    """Gathers a column's cells, a batch at a time."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = defaultdict(count().__next__)
        self._batches = [np.zeros(0, dtype=np.int64)]

    def add(self, cells: Iterable[str]) -> None:
        self._batches.append(np.fromiter(map(self._codes.__getitem__, cells), np.int64))

    def column(self) -> Column:
        return Column(list(self._codes), np.concatenate(self._batches))


@dataclass(frozen=True, eq=False)
class Sheet:
    """The columns that were asked for, without the blank rows.

    `row_name(i)` is what the user calls row i. `delimiter` is None unless the table was text.
    """

    source: str
    columns: Mapping[str, Column]
    row_name: Callable[[int], str]
    delimiter: str | None = None
    assumed_cp1252: bool = False

    def __post_init__(self) -> None:
        if len(next(iter(self.columns.values())).codes) == 0:
            raise ValueError(f"{self.source} has no rows of data")

    def error(self, row: int, problem: str) -> ValueError:
        """An error such as `demos.csv, row 9 (episode 2, step 0): reward is empty`."""
        keys = ("episode", "step") if "episode" in self.columns else ("step", "state", "action")
        cells = {key: self.columns[key][row].strip() for key in keys if key in self.columns}
        where = ", ".join(f"{key} {_brief(cell) or '?'}" for key, cell in cells.items())
        return ValueError(f"{self.source}, {self.row_name(row)} ({where}): {problem}")

    def refuse(self, name: str, bad: Bools | Sequence[bool], problem: str) -> None:
        """Raise for the first row, if any, whose text in column `name` is marked as `bad`."""
        column = self.columns[name]
        rows = np.flatnonzero(np.asarray(bad, dtype=bool)[column.codes])
        if len(rows):
            text = column[rows[0]].strip()
            what = f"is {quote(text)}, {problem}" if text else "is empty"
            more = f" ({len(rows):,} rows like this in all)" if len(rows) > 1 else ""
            raise self.error(int(rows[0]), f"{name} {what}{more}")


def quote(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def _brief(text: str) -> str:
    return text if text.isprintable() and len(text) <= 60 else quote(text)


def check_rows(source: str, n_rows: int) -> None:
    if n_rows > MAX_ROWS:
        raise TooLargeError(f"{source} has over {MAX_ROWS:,} rows, the limit; use a part of it")


def heading(cell: object) -> str:
    """A heading without its case, spaces and punctuation: `Next State` is `next_state`."""
    return "".join(filter(str.isalnum, str(cell))).casefold()


def find_columns(
    source: str, header: Sequence[object], required: Sequence[str], optional: Sequence[str]
) -> dict[str, int]:
    """The position of each column in the header."""
    headings, found = [heading(cell) for cell in header], {}
    for name in (*required, *optional):
        places = [i for i, text in enumerate(headings) if text == heading(name)]
        if len(places) > 1:
            raise ValueError(
                f"{source} has the column {name!r} twice, as columns {places[0] + 1} and "
                f"{places[1] + 1}; remove or rename one"
            )
        if places:
            found[name] = places[0]
    if missing := [name for name in required if name not in found]:
        present = ", ".join(quote(str(cell)) for cell in header[:12]) or "nothing"
        raise ValueError(
            f"{source} is missing the column{'s' * (len(missing) > 1)} "
            f"{', '.join(map(repr, missing))}; the header holds {present}"
        )
    return found

"""Read states, actions and episodes, which a table may number or name, and write names safely."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from rdmlib._arrays import Ints
from rdmlib.files.numerals import whole_numbers
from rdmlib.files.sheet import Sheet, quote

#: How programs write a missing value. Among names these are names too.
MISSING = {"na", "n/a", "#n/a", "<na>", "nan", "null", "none", "nil", "-", "?", "."}
#: A plain decimal, or one with the exponent that `numpy.savetxt` writes. 007 and 1e3 are names.
_NUMERAL = re.compile(r"[-+−]?((0|[1-9][0-9]*)([.,][0-9]*)?|\d[.,]\d+[eE][-+]\d\d)")
_SPECIAL = MISSING | {"true", "false", "inf", "infinity"}


def labels(
    sheet: Sheet, columns: Sequence[str], mark: str, as_names: bool
) -> tuple[list[Ints], tuple[str, ...] | None]:
    """Each column's ids, and the names that they stand for unless they are the table's own.

    The columns share one numbering. Names are sorted, so the order of the rows does not matter.
    """
    cells = {name: [_trim(text) for text in sheet.columns[name].texts] for name in columns}
    for name, texts in cells.items():
        sheet.refuse(name, [not text for text in texts], "")
    distinct = {text for texts in cells.values() for text in texts}
    words = {text for text in distinct if not _NUMERAL.fullmatch(text)}
    advice = f"if the {columns[0]}s are names, say so with as_names=[{columns[0]!r}]"
    if not as_names and words != distinct and {word.casefold() for word in words} <= MISSING:
        return [_ids(sheet, name, cells[name], mark, advice) for name in columns], None

    alike = Counter(_fold(text.removeprefix("'")) for text in distinct)
    meant = {text: _unguard(text, alike) for text in distinct}
    if not as_names:
        _refuse_look_alikes(sheet, cells, columns[0])
    names = tuple(sorted(set(meant.values()), key=_natural))
    if sheet.assumed_cp1252 and (odd := [name for name in names if not name.isascii()]):
        warnings.warn(
            f"{sheet.source} is not Unicode, so it was read as cp1252, which gives the "
            f"{columns[0]} {quote(odd[0])}; if that is wrong, give its own as encoding=",
            stacklevel=4,
        )
    number = {name: i for i, name in enumerate(names)}
    ids = [np.array([number[meant[text]] for text in cells[name]]) for name in columns]
    return [own[sheet.columns[name].codes] for name, own in zip(columns, ids, strict=True)], names


def episodes(sheet: Sheet) -> Ints:
    """Each row's episode, numbered from 0 in the natural order of the labels."""
    column = sheet.columns["episode"]
    texts = [text.strip() for text in column.texts]
    sheet.refuse("episode", [not text or text.casefold() in MISSING for text in texts], "missing")
    if all(re.fullmatch(r"\d+([.,]0+)?", text) for text in texts):
        texts = [re.split("[.,]", text)[0] for text in texts]
    number = {text: i for i, text in enumerate(sorted(set(texts), key=_natural))}
    return np.array([number[text] for text in texts])[column.codes]


def named_kinds(as_names: Collection[str]) -> set[str]:
    kinds = {as_names} if isinstance(as_names, str) else set(as_names)
    if not kinds <= {"state", "action"}:
        raise ValueError(f"as_names may list 'state' and 'action', not {as_names!r}")
    return kinds


def guarded(names: Sequence[str]) -> list[str]:
    """The names as cells, with an apostrophe before those that would not stay plain text.

    >>> guarded(["sell", "=1+1", "007", "NA"])
    ['sell', "'=1+1", "'007", "'NA"]
    """
    alike = Counter(map(_fold, names))
    return [f"'{name}" if _is_fragile(name) or alike[_fold(name)] > 1 else name for name in names]


def _is_fragile(name: str) -> bool:
    """Whether a spreadsheet, pandas or our own reader would run, convert or tidy the name."""
    plain_start = name[:1].isalpha() or bool(re.match(r"[(\[].*[, ]", name))
    return not plain_start or name != _trim(name) or name.casefold() in _SPECIAL


def _trim(text: str) -> str:
    """Without outer spaces, and with accents composed, unless an apostrophe makes it literal."""
    text = text.lstrip()
    return text if text.startswith("'") else unicodedata.normalize("NFC", text.rstrip())


def _unguard(text: str, alike: Counter[str]) -> str:
    """Drop only an apostrophe that `guarded` would add, so that 's-Hertogenbosch keeps its own."""
    name = text.removeprefix("'")
    return name if _is_fragile(name) or alike[_fold(name)] > 1 else text


def _fold(name: str) -> str:
    """What is left of a name without the ways in which people type one word differently."""
    words = unicodedata.normalize("NFKC", name).casefold().split()
    visible = " ".join("".join(filter(str.isprintable, word)) for word in words)
    return re.sub(r"^(\d+)[.,]0+$", r"\1", visible).removesuffix(".")


def _natural(text: str) -> tuple[list[str | tuple[int, str]], str]:
    """A sort key under which run2 comes before run10."""
    parts = re.split(r"0*([0-9]+)", text.casefold())
    return [(len(part), part) if i % 2 else part for i, part in enumerate(parts)], text


def _ids(sheet: Sheet, name: str, texts: list[str], mark: str, advice: str) -> Ints:
    values = whole_numbers(texts, mark)
    sheet.refuse(name, [text.casefold() in MISSING for text in texts], f"a missing id; {advice}")
    sheet.refuse(name, ~(values >= 0), f"not a whole number from 0; {advice}")
    sheet.refuse(name, values >= 2**53, f"too large for an id; {advice}")
    return values.astype(np.int64)[sheet.columns[name].codes]


def _refuse_look_alikes(sheet: Sheet, cells: dict[str, list[str]], kind: str) -> None:
    """Sell and sell may be one action typed twice, or two actions."""
    first: dict[str, str] = {}
    for name, texts in cells.items():
        for text in texts:
            if not text.startswith("'") and (other := first.setdefault(_fold(text), text)) != text:
                sheet.refuse(
                    name,
                    [cell == text for cell in texts],
                    f"but elsewhere {quote(other)}; spell them alike, or keep them apart with "
                    f"as_names=[{kind!r}]",
                )

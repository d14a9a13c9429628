"""Keep text from a reader's files plain, in Markdown, HTML and CSV."""

import html
import math
import re
from collections.abc import Iterable

import pandas as pd


def escape_html(value: object) -> str:
    """HTML that shows the value as it is."""
    # MathJax does not look across tags, so a tag around each delimiter disarms it in Jupyter too.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(str(value)))


def escape(value: object) -> str:
    """Markdown that shows the value as it is: never as markup, HTML, a link or maths.

    >>> escape("*sell*")
    '&#42;sell&#42;'
    """

    def entity(match: re.Match[str]) -> str:
        code = f"&#{ord(match[0])};"
        return f"<span>{code}</span>" if match[0] in "$\\" else code

    return re.sub(r"[!-/:-@\[-`{-~]", entity, " ".join(str(value).split()))


def plain_csv(frame: pd.DataFrame) -> str:
    """The table as CSV, with an apostrophe before text that a spreadsheet would run."""

    def defuse(value: object) -> object:
        risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if risky else value

    safe = frame.astype(object).map(defuse).rename(columns=defuse)
    return safe.to_csv(index=False, lineterminator="\n")


def signed(value: float, spec: str = ".2f") -> str:
    """A number with a real minus sign, and with none if it shows as zero.

    >>> signed(-1.5, ".1f"), signed(-0.001, ".1f")
    ('−1.5', '0.0')
    """
    return "undefined" if math.isnan(value) else true_minus(format(value, spec))


def with_interval(estimate: Iterable[float], spec: str = ".2f") -> str:
    """A value and the two ends of its interval.

    >>> with_interval([-0.5, -0.55, -0.45])
    '−0.50 (−0.55, −0.45)'
    """
    value, low, high = (signed(number, spec) for number in estimate)
    return "undefined" if "undefined" in (value, low, high) else f"{value} ({low}, {high})"


def true_minus(number: str) -> str:
    """Mend the sign of a number that is already text."""
    if not number.startswith("-"):
        return number
    return number[1:] if re.fullmatch(r"-0[.0]*%?", number) else f"−{number[1:]}"

"""The manual's tables of limits, against the constants that they name."""

import re
from importlib import import_module
from pathlib import Path

PAGE = Path(__file__).parents[2] / "book" / "formats.md"


def test_the_manual_states_the_limits_that_the_code_has():
    rows = re.findall(r"\| ([\d,]+) \| `([\w.]+)\.(\w+)` \|", PAGE.read_text(encoding="utf-8"))
    stated = {(module, name): int(value.replace(",", "")) for value, module, name in rows}
    assert len(stated) > 15
    assert stated == {(m, name): getattr(import_module(f"rdmlib.{m}"), name) for m, name in stated}

"""Figures. Needs the ``plot`` extra; import each module by its own path."""

from rdmlib._extras import require

require("matplotlib", "plot")

"""How many cells of the paper's tables this build reproduces."""

import pandas as pd

from book.builder import myst
from book.builder.edition import Edition
from book.builder.results import rows_of
from rdmlib.chapter.studies import described
from rdmlib.paper.published import PUBLISHED, TABLES

#: The variants that do as the authors' code does, where rdmlib does otherwise.
_AS_PUBLISHED = r"_(?:centre|overflow)$"
_CELL = ["table", "algorithm", "n"]


def agreement(edition: Edition) -> str:
    """A sentence with the count, and one row for each table."""
    rows = pd.DataFrame(
        [
            {**row, "chapter": name}
            for name, chapter in edition.chapters.items()
            for row in rows_of([chapter])
        ],
        columns=[*_CELL, "agrees", "chapter"],
    )
    cells = PUBLISHED[_CELL].merge(rows, how="left", on=_CELL)
    tested = cells["agrees"].notna()
    cells["agrees"] = cells["agrees"].eq(True)
    table = myst.table(
        ["Table", "Setting", "Cells that agree"],
        [
            [_name(str(name), own), described(TABLES[str(name)]), _count(own, tested)]
            for name, own in cells.groupby("table", sort=False)
        ],
        "rdm-agreement",
    )
    if not tested.all():
        return f"This build is smaller than the paper's protocol, so it gives no total.\n\n{table}"

    variants = rows[rows["agrees"].eq(True) & rows["algorithm"].str.contains(_AS_PUBLISHED)]
    variants = variants.replace({"algorithm": {_AS_PUBLISHED: ""}}, regex=True)
    misses = cells[~cells["agrees"]]
    traced = len(misses.merge(variants[_CELL].drop_duplicates(), on=_CELL))
    return (
        f"**{cells['agrees'].sum()} of the {len(cells)} published cells agree with ours.** "
        f"Another {traced} agree once we do as the authors' code does, with "
        "[an interior-point solver](/notebooks/coarse_grid.ipynb#which-optimum) or "
        "[8-bit states](/notebooks/many_states.ipynb#where-the-published-plateau-comes-from). "
        f"Each miss is marked and discussed beside its table.\n\n{table}"
    )


def _name(table: str, cells: pd.DataFrame) -> str:
    chapters = cells["chapter"].dropna()
    return f"[`{table}`](/notebooks/{chapters.iloc[0]}.ipynb)" if len(chapters) else f"`{table}`"


def _count(cells: pd.DataFrame, tested: "pd.Series[bool]") -> str:
    return f"{cells['agrees'].sum()} of {len(cells)}" if tested[cells.index].all() else "not tested"

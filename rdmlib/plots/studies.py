"""The curves of one or more studies, with the paper's means beside them."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rdmlib.paper.published import PUBLISHED, Setting
from rdmlib.paper.studies import table_of
from rdmlib.plots.curves import plot_curves
from rdmlib.plots.style import GREY, style_of

HOLLOW: dict[str, Any] = {"linestyle": "none", "markerfacecolor": "none", "markersize": 12}


def plot_studies(studies: Mapping[Setting, pd.DataFrame], published: bool = True) -> Figure:
    """One panel of error against N per study. Published means are hollow marks."""
    n_columns = min(len(studies), 2)
    n_rows = -(-len(studies) // n_columns)
    size = (6.4, 4.6) if len(studies) == 1 else (7.4, 0.6 + 3.2 * n_rows)
    figure, axes = plt.subplots(
        n_rows, n_columns, figsize=size, squeeze=False, gridspec_kw={"hspace": 0.08}
    )
    marked = False
    for ax, (setting, errors) in zip(axes.flat, studies.items(), strict=False):
        table = table_of(setting)
        marked |= _plot_published(ax, errors, table if published else None)
        plot_curves(ax, errors)
        ax.set_title((f"{table}: " if table else "") + str(setting).replace("; ", "\n", 1), size=10)
    for ax in axes.flat[len(studies) :]:
        ax.remove()
    handles = axes[0, 0].get_legend_handles_labels()[0]
    if marked:
        handles.append(Line2D([], [], color=GREY, label="Published", marker="o", **HOLLOW))
    in_one_row = sum(len(handle.get_label()) + 6 for handle in handles) < 70
    figure.legend(
        handles=handles,
        loc="outside upper center",
        ncols=5 if in_one_row else 3,
        handlelength=3,
        columnspacing=1,
    )
    return figure


def _plot_published(ax: Axes, errors: pd.DataFrame, table: str | None) -> bool:
    ran = PUBLISHED["n"].isin(errors["n"]) & PUBLISHED["algorithm"].isin(errors["algorithm"])
    published = PUBLISHED[ran & (PUBLISHED["table"] == table)]
    for algorithm, rows in published.groupby("algorithm"):
        ax.plot(rows["n"], rows["mean"], **style_of(str(algorithm)).line(label=None, **HOLLOW))
    return not published.empty

"""Error against sample size, on logarithmic axes."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from rdmlib.paper.statistics import mean_interval
from rdmlib.plots.style import STYLES, style_of


def plot_curves(ax: Axes, errors: pd.DataFrame, x: str = "n", repeat: str = "instance") -> None:
    """One line per algorithm, with a 95% bootstrap band. The caller adds the legend.

    `errors` has the columns algorithm, error, `x` and `repeat`. Rows are averaged within each
    repeat, and the bootstrap draws whole repeats.
    """
    curves = errors.groupby("algorithm", sort=False)
    # Each curve is thinner than the one before, so that both show where two coincide.
    widths = 1.5 + 0.3 * np.arange(curves.ngroups)[::-1]
    for width, (algorithm, rows) in zip(widths, curves, strict=True):
        wide = rows.pivot_table(index=repeat, columns=x, values="error")
        mean, low, high = mean_interval(wide.to_numpy())
        style = style_of(str(algorithm))
        look = style.line(linewidth=width, markersize=3 + 1.7 * width)
        if algorithm not in STYLES:
            look |= {"fillstyle": "left", "markerfacecoloralt": "white", "markersize": 6.5}
        ax.plot(wide.columns, mean, **look)
        ax.fill_between(wide.columns, low, high, color=style.color, alpha=0.15, linewidth=0)
    ax.set(xscale="log", xlabel="Demonstrations N" if x == "n" else x, ylabel="Wasserstein error")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    ax.xaxis.set_minor_locator(NullLocator())
    if errors[x].max() < 100 * errors[x].min():
        ax.set_xticks(sorted(errors[x].unique()))
    if errors["error"].max() > 0:
        ax.set_yscale("log")
        low_end, high_end = ax.get_ylim()
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high_end < 500 * low_end else (1,)))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())

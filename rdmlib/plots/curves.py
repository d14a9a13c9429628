"""Error against sample size, on logarithmic axes."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from rdmlib.paper.statistics import mean_interval
from rdmlib.plots.style import style_of


def plot_curves(ax: Axes, errors: pd.DataFrame, x: str = "n", repeat: str = "instance") -> None:
    """One line per algorithm, with a 95% bootstrap band. The caller adds the legend.

    `errors` has the columns algorithm, error, `x` and `repeat`. Rows are averaged within each
    repeat, and the bootstrap draws whole repeats.
    """
    for algorithm, rows in errors.groupby("algorithm", sort=False):
        wide = rows.pivot_table(index=repeat, columns=x, values="error")
        mean, low, high = mean_interval(wide.to_numpy())
        style = style_of(str(algorithm))
        ax.plot(wide.columns, mean, **style.line())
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

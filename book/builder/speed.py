"""The tables and the figure of the page on speed, from the file that the benchmark writes."""

from collections.abc import Iterable, Iterator, Sequence

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter, NullLocator

from book.builder.sources import Json
from rdmlib.plots.style import GREY, style_of


def targets(results: Json) -> Iterator[str]:
    largest, solves, tables = (
        results["baseline"][-1],
        results["large_solves"],
        results["nine_tables"],
    )
    minutes, peak = sum(tables["seconds"].values()) / 60, tables["megabytes"]
    rows = [
        (
            f"Fit and evaluate RS-KT at S, A, H = {_size(largest)}",
            f"{_speed_up(largest):,.0f} times faster than the literal method",
            "200 times",
            _speed_up(largest) >= 200,
        ),
        (
            "Fit RS-KT at S, A, H = 300, 5, 5",
            f"{solves['mean']:.2f} s on average over {solves['solves']} fits; "
            f"the slowest took {solves['worst']:.2f} s",
            "0.5 s",
            solves["mean"] <= 0.5,
        ),
        (
            f"The nine tables, cold, with {tables['workers']} workers",
            f"{minutes:.1f} minutes",
            "10 minutes",
            minutes <= 10,
        ),
        ("Peak memory of one of those workers", f"{peak:,.0f} MB", "2 GB", peak <= 2000),
    ]
    for name, task, limit in [
        ("million_rows", "Read a million rows and fit RS-BC", 10),
        ("taxi", "Fit and evaluate RS-BC on Taxi: H = 50, θ = 1, N = 1,000", None),
        ("taxi_rs_kt", "The same with RS-KT", None),
    ]:
        seconds, megabytes = (results["own_data"][name][key] for key in ("seconds", "megabytes"))
        met = megabytes <= 1000 and seconds <= (limit or seconds)
        goal = f"{limit} s, 1 GB" if limit else "1 GB"
        rows.append((task, f"{seconds:.1f} s, {megabytes:,.0f} MB", goal, met))
    yield _table(
        ["Task", "Measured", "Goal", "Met"], [(*r[:3], "yes" if r[3] else "no") for r in rows]
    )
    machine = results["machine"]
    versions = ", ".join(f"{name} {number}" for name, number in machine["versions"].items())
    yield (
        f"Measured on {machine['date']}, on {machine['cores']} cores of one {machine['processor']} "
        f"({machine['system']}), with {versions}."
    )


def baseline(results: Json) -> Iterator[str]:
    keys = ("baseline_fit", "baseline_evaluate", "ours")
    yield _table(
        ["S, A, H", "Literal: solve", "Literal: simulate", "Ours: both", "Ratio"],
        [
            (_size(row), *(f"{row[key]:,.3g} s" for key in keys), f"{_speed_up(row):,.0f}")
            for row in results["baseline"]
        ],
    )


def tables(results: Json) -> Iterator[str]:
    seconds = results["nine_tables"]["seconds"]
    yield _table(["Table", "Time"], [(f"`{k}`", f"{seconds[k]:.0f} s") for k in sorted(seconds)])


def growth(results: Json) -> Iterator[tuple[Figure, str, str]]:
    figure = Figure(figsize=(7.0, 8.4))
    groups = pd.DataFrame(results["growth"]).groupby("what", sort=False)
    axes = figure.subplots(len(groups), 2, sharey="col")
    for (time, memory), (what, rows) in zip(axes, groups, strict=True):
        for name in ("rs_kt", "rs_bc"):
            time.loglog(rows["value"], rows[name], **style_of(name).line())
        memory.semilogx(rows["value"], rows["megabytes"], "o-", color=GREY)
        for ax, unit in [(time, "Seconds"), (memory, "Peak MB")]:
            ax.set(xlabel=str(what), ylabel=unit)
            ax.set_xticks(rows["value"], [f"{value:,}" for value in rows["value"]])
            ax.xaxis.set_minor_locator(NullLocator())
        time.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        time.yaxis.set_minor_formatter(NullFormatter())
    axes[0, 1].set_ylim(bottom=0)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    base = results["base"]
    yield (
        figure,
        f"Time to fit and evaluate, and the process's peak memory. Each row changes one thing, "
        f"starting from S, A, H = {_size(base)}, θ = {base['theta']:g} and N = {base['n']:,}.",
        "Time and memory against the number of states, the horizon, the grid's fineness and N.",
    )


def _size(row: Json) -> str:
    return ",\N{NO-BREAK SPACE}".join(str(row[key]) for key in ("n_states", "n_actions", "horizon"))


def _speed_up(row: Json) -> float:
    return float((row["baseline_fit"] + row["baseline_evaluate"]) / row["ours"])


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])

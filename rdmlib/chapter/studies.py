"""Show a study's tables, the same way in every chapter."""

from collections.abc import Mapping

import pandas as pd

from rdmlib.chapter.page import Chapter
from rdmlib.chapter.rules import Rule, list_of, number, one_of, positive, whole
from rdmlib.paper.published import Setting
from rdmlib.paper.studies import paired, per_instance, summarise, table_of
from rdmlib.plots.style import STYLES, style_of

Studies = Mapping[Setting, pd.DataFrame]

#: Rules for the parameters that make a `Protocol`.
PROTOCOL_RULES: dict[str, Rule] = {
    "sizes": list_of(whole(2), increasing=True),
    "n_instances": whole(1),
    "n_datasets": whole(1),
    "seed": whole(0),
    "solver": one_of("auto", "cbc", "columns"),
}
#: Rules for the parameters that make a `Setting`.
SETTING_RULES: dict[str, Rule] = {
    "n_states": whole(1),
    "n_actions": whole(2),
    "horizon": whole(1),
    "theta": positive,
    "rho": number(above=0, below=1),
}


def label(algorithm: str) -> str:
    return style_of(algorithm).label


def name_of(setting: Setting) -> str:
    """The paper's table with this setting, or else the setting spelt out."""
    return table_of(setting) or str(setting)


def show_table(chapter: Chapter, errors: pd.DataFrame, setting: Setting) -> pd.DataFrame:
    """Show a study's cells above the published ones, record them, and return them."""
    table = table_of(setting)
    cells = summarise(errors, table)
    chapter.rows(cells.assign(table=name_of(setting)))

    rows, marks = {}, {}
    for algorithm, own in cells.groupby("algorithm", sort=False):
        name, base = label(str(algorithm)), label(own["base"].iloc[0])
        rows[name] = _spread(own["mean"], own["std"])
        marks[name] = own["agrees"].eq(False).fillna(False).to_list()
        if own["published"].notna().any():
            rows.pop(f"{base}, paper", None)  # so that it stands once, below its last variant
            rows[f"{base}, paper"] = _spread(own["published"], own["published_std"])
    columns = [f"N = {n:,}" for n in cells["n"].unique()]
    shown, marked = (pd.DataFrame(d, index=columns).T for d in (rows, marks))
    heading = f"Table `{table}`" if table else "Your own table"
    chapter.table(
        shown,
        f"**{heading}** ({setting}). Mean error ± its spread between "
        f"{errors['instance'].nunique()} instances. {_agreement(cells)}",
        mark=marked,
    )
    return cells


def explain_misses(chapter: Chapter, cells: pd.DataFrame) -> None:
    """Say how far each cell that does not agree is from the paper, and what can cause that."""
    misses = cells[cells["agrees"].eq(False).fillna(False) & cells["algorithm"].isin(STYLES)]
    for cell in misses.to_dict("records"):
        cause = (
            "RS-KT's program has many optima, which differ under the true reward, and the authors "
            "use [another kind of solver](coarse_grid.ipynb#which-optimum)."
            if cell["algorithm"] == "rs_kt"
            else "We know of no cause but chance, which will make the odd cell miss."
        )
        chapter.say(
            f"† In `{cell['table']}`, {label(cell['algorithm'])} at N = {cell['n']:,} has "
            f"{cell['mean']:.4f} against the published {cell['published']:.3f}, with a margin of "
            f"{cell['margin']:.4f}. {cause}"
        )


def explain_sampling(chapter: Chapter, studies: Studies) -> None:
    """Own up to the errors that rest on a thinned evaluation."""
    inexact = {name_of(s): e.loc[~e["exact"], "instance"].nunique() for s, e in studies.items()}
    if places := [f"{count} in `{name}`" for name, count in inexact.items() if count]:
        chapter.say(
            f"Some instances ({', '.join(places)}) have too many histories to enumerate. There the "
            "return distribution comes from a tree that is thinned without bias; the downloadable "
            "results mark them."
        )


def show_cross_checks(chapter: Chapter, checks: Studies) -> None:
    """Set CBC's answers beside those of column generation, and stop if their optima differ."""
    rows = {}
    for setting, errors in checks.items():
        pairs = errors.groupby("instance")[["distance", "error"]]
        apart = (pairs.max() - pairs.min()).max()
        rows[name_of(setting)] = {
            "Programs": pairs.ngroups,
            "Optima differ by at most": apart["distance"],
            "True errors differ by up to": apart["error"],
        }
        if apart["distance"] > 1e-6:
            raise RuntimeError(f"the two solvers' optima differ by {apart['distance']:.3g}")
    frame = pd.DataFrame.from_dict(rows, orient="index")
    chapter.table(frame, "CBC against column generation, on the same data sets.", formats=".1e")


def show_differences(chapter: Chapter, studies: Studies, ours: str, other: str) -> None:
    """One algorithm's error less another's, by setting and N, marking where it is not ahead."""
    by_setting = {
        name_of(setting): paired(per_instance(errors, ours), per_instance(errors, other))
        for setting, errors in studies.items()
    }
    shown = pd.DataFrame({name: intervals(d, ".4f") for name, d in by_setting.items()})
    behind = pd.DataFrame({name: d["low"] > 0 for name, d in by_setting.items()})
    ahead = sum(int((d["high"] < 0).sum()) for d in by_setting.values())
    chapter.table(
        shown.rename_axis("N"),
        f"**{label(ours)}** less **{label(other)}**, with 95% paired bootstrap intervals. It is "
        f"clearly better in {ahead} of {shown.size} cells, and clearly worse (†) in "
        f"{behind.to_numpy().sum()}.",
        mark=behind,
    )


def intervals(frame: pd.DataFrame, spec: str = ".2f") -> "pd.Series[str]":
    """Rows of an estimate and its interval's two ends, as text."""
    texts = [
        "–" if pd.isna(value) else f"{value:{spec}} ({low:{spec}}, {high:{spec}})".replace("-", "−")
        for value, low, high in frame.to_numpy()
    ]
    return pd.Series(texts, index=frame.index)


def compared(difference: "pd.Series[float]") -> str:
    """Words for one row of `paired`."""
    if difference["high"] < 0:
        return "clearly ahead of"
    return "clearly behind" if difference["low"] > 0 else "level with"


def offer_download(chapter: Chapter, studies: Studies) -> None:
    """A link to every error behind the chapter's tables."""
    frames = [errors.assign(table=name_of(setting)) for setting, errors in studies.items()]
    columns = ["table", "algorithm", "n", "instance", "dataset", "error", "exact"]
    words = "Download the error of every instance and data set"
    chapter.download(pd.concat(frames)[columns], f"{chapter.name}.csv", words)


def _agreement(cells: pd.DataFrame) -> str:
    judged = cells["agrees"].dropna()
    if judged.empty:
        return "This run does not follow the paper's protocol, so agreement is not tested."
    if judged.all():
        return f"All {len(judged)} cells agree with the paper."
    return (
        f"Of the {len(judged)} cells that the paper has too, {judged.sum()} agree with it; "
        "† marks the others."
    )


def _spread(means: "pd.Series[float]", spreads: "pd.Series[float]") -> list[str]:
    pairs = zip(means, spreads, strict=True)
    return ["–" if pd.isna(mean) else f"{mean:.3f} ± {spread:.3f}" for mean, spread in pairs]

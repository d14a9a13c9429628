"""Summarise a study, and compare it with the paper and with itself."""

import numpy as np
import pandas as pd

from rdmlib.paper.published import N_DATASETS, N_INSTANCES, PUBLISHED
from rdmlib.paper.statistics import mean_interval, slope_interval

#: Two cells agree within this many standard errors of their difference, plus an allowance for the
#: paper's three decimals and its evaluation by rollouts.
STANDARD_ERRORS, ALLOWANCE = 3.5, 0.0015


def summarise(errors: pd.DataFrame, table: str | None = None) -> pd.DataFrame:
    """One row per algorithm and n, with the mean and spread of the instances' average errors.

    `published` and `published_std` come from the paper's `table`; a variant is set beside its
    `base` algorithm. `agrees` is missing unless the study ran the paper's 50 instances with at
    least two data sets each. The instances are the paper's own, so only the data sets differ, and
    `margin` is built from the variance between data sets.
    """
    by_instance = errors.groupby(["algorithm", "n", "instance"], sort=False)["error"]
    averages = by_instance.mean().groupby(["algorithm", "n"], sort=False)
    variances = by_instance.var().groupby(["algorithm", "n"], sort=False).sum(min_count=1)
    n_instances, n_datasets = errors["instance"].nunique(), errors["dataset"].nunique()
    standard_error = np.sqrt(variances * (1 / n_datasets + 1 / N_DATASETS)) / n_instances
    cells = pd.DataFrame(
        {
            "mean": averages.mean(),
            "std": averages.std(ddof=0),
            "margin": STANDARD_ERRORS * standard_error + ALLOWANCE,
        }
    )
    cells = cells.loc[list(errors["algorithm"].unique())].reset_index()

    paper = PUBLISHED[PUBLISHED["table"] == table].set_index(["algorithm", "n"])
    cells["base"] = cells["algorithm"].str.extract(r"^(rs_bc|rs_kt|bc|mimic_md|eta_hat)")[0]
    beside = paper.reindex(pd.MultiIndex.from_arrays([cells["base"], cells["n"]]))
    cells[["published", "published_std"]] = beside[["mean", "std"]].to_numpy()
    difference = (cells["mean"] - cells["published"]).abs()
    comparable = (difference + cells["margin"]).notna() & (n_instances == N_INSTANCES)
    cells["agrees"] = (difference <= cells["margin"]).astype("boolean").where(comparable)
    cells.insert(0, "table", table)
    return cells


def per_instance(errors: pd.DataFrame, algorithm: str) -> pd.DataFrame:
    """One algorithm's average error, with a row per instance and a column per n."""
    rows = errors[errors["algorithm"] == algorithm]
    return rows.pivot_table(index="instance", columns="n", values="error")


def paired(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """The first's error less the second's, by n, with a 95% interval over instances.

    Both come from `per_instance`, on the same instances.
    """
    mean, low, high = mean_interval((first - second).to_numpy())
    return pd.DataFrame({"difference": mean, "low": low, "high": high}, index=first.columns)


def slopes(errors: pd.DataFrame, least: int = 0) -> pd.DataFrame:
    """Each algorithm's log-log slope of error against n from `least` up, with a 95% interval."""
    rows = {}
    for algorithm in errors["algorithm"].unique():
        wide = per_instance(errors[errors["n"] >= least], algorithm)
        rows[algorithm] = slope_interval(wide.columns, wide.to_numpy())
    return pd.DataFrame.from_dict(rows, orient="index", columns=["slope", "low", "high"])

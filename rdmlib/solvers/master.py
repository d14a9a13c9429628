"""The master program of column generation: the best mixture of the return distributions so far."""

from itertools import pairwise

import highspy
import numpy as np

from rdmlib._arrays import Floats
from rdmlib.solvers.problem import SolverError, Target


class Master:
    """A HiGHS model that grows by one column per policy, so that each solve starts warm.

    Row k says that the mixture's probability of end k is F[k] - F[k - 1], where F is its
    distribution function. The area between F[k] and the target's is convex in F[k], so F[k] is a
    sum of pieces of increasing slope. The outermost pieces are unbounded, which keeps the duals'
    slope within 1: only such duals yield both a bound and a column that the master can use.
    """

    def __init__(self, target: Target) -> None:
        self._unit, self._n_rows = target.unit, len(target.ends)
        self._highs = highspy.Highs()
        for option, value in {
            "output_flag": False,
            "presolve": "off",
            "simplex_strategy": 4,  # primal: a new column leaves the basis feasible
            "simplex_scale_strategy": 0,
            "small_matrix_value": 1e-12,
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-9,
        }.items():
            self._highs.setOptionValue(option, value)
        total = np.append(np.zeros(self._n_rows - 1), 1.0)
        self._highs.addRows(self._n_rows, total, total, 0, [], [], [])
        row, lower, upper, slope = _pieces(target)
        self._n_pieces = n = len(row)
        entries = np.column_stack([row, row + 1]).ravel().astype(np.int32)
        starts, signs = 2 * np.arange(n), np.tile([-1.0, 1.0], n)
        self._highs.addCols(n, slope / self._unit, lower, upper, 2 * n, starts, entries, signs)

    def add(self, law: Floats, charges: float) -> None:
        rows = np.flatnonzero(law > 1e-12)
        self._highs.addCol(charges / self._unit, 0, highspy.kHighsInf, len(rows), rows, law[rows])

    def solve(self) -> tuple[Floats, Floats]:
        """The weight of each column, and the cost that the duals put on each end."""
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._highs.clearSolver()  # a warm basis can be ill-conditioned; start afresh once
            self._highs.run()
        if (status := self._highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise SolverError(
                f"the master program ended: {self._highs.modelStatusToString(status)}"
            )
        solution = self._highs.getSolution()
        weights = np.array(solution.col_value[self._n_pieces :]).clip(min=0)
        return weights / weights.sum(), -self._unit * np.array(solution.row_dual)


def _pieces(target: Target) -> Floats:
    """Row, bounds and slope of each linear piece. The slope changes at the target's own heights."""
    pieces = []
    for row, (start, stop) in enumerate(pairwise(target.gap_after.tolist())):
        lower, height, slope = -np.inf, 0.0, -target.widths[start:stop].sum()
        for gap in range(start, stop):
            pieces.append((row, lower, target.cdf[gap] - height, slope))
            lower, height, slope = 0.0, target.cdf[gap], slope + 2 * target.widths[gap]
        pieces.append((row, lower, np.inf, slope))
    return np.array(pieces, dtype=np.float64).reshape(-1, 4).T.copy()

"""RS-KT's program by column generation, for when it is too large to write down.

The return distributions that policies can reach are the mixtures of the deterministic policies'
ones. The master mixes those found so far. Its duals put a cost on each final return, and backward
induction finds the policy that is cheapest under them: a new column, and a lower bound.
"""

from dataclasses import dataclass

import numpy as np

from rdmlib._arrays import Floats
from rdmlib.solvers.grid import Grid, Visits
from rdmlib.solvers.master import Master
from rdmlib.solvers.problem import Problem, Solution, Target

#: Stop when objective and bound are this close, as a share of the range of returns.
GAP = 2e-9
#: A plain solve that needs more rounds has failed, and its gap gives it away.
MAX_ROUNDS = 10_000
#: A tie-break has a long tail of tiny gains, so it stops here and reports the gap that remains.
TIE_BREAK_ROUNDS = 200
#: The weight of the best costs so far against the master's own, which jump about.
SMOOTHING = 0.5
#: Memory for the columns' visits, which otherwise are computed again at the end.
KEPT_BYTES = 150_000_000


@dataclass(frozen=True, eq=False)
class Column:
    """A deterministic policy: the best response to `costs`. Its `visits` are kept if they fit."""

    costs: Floats
    visits: Visits | None


def solve_by_columns(problem: Problem, grid: Grid) -> Solution:
    target = Target(np.multiply(grid.ends, problem.theta, dtype=np.float64), problem.target)
    master, tolerance = Master(target), GAP * target.span
    columns: list[Column] = []
    laws, charges, room = np.zeros((0, len(grid.ends))), np.zeros(0), KEPT_BYTES
    best_costs = duals = np.zeros(len(grid.ends))
    bound, smoothing, price = 0.0, 0.0, np.inf
    for _ in range(MAX_ROUNDS if problem.guide is None else TIE_BREAK_ROUNDS):
        costs, offset = target.witness(smoothing * best_costs + (1 - smoothing) * duals)
        cheapest, choices = grid.best_response(costs)
        if cheapest - offset > bound:
            bound, best_costs = cheapest - offset, costs
        law, visits = grid.play(choices)
        charged = grid.charges(visits)
        # Smoothed costs can miss an improving column; the master's own never do.
        smoothing = SMOOTHING if law @ duals + charged < price - tolerance else 0.0

        room -= visits.nodes.nbytes + visits.mass.nbytes
        columns.append(Column(costs, visits if room > 0 else None))
        laws, charges = np.vstack([laws, law]), np.append(charges, charged)
        master.add(law, charged)
        weights, duals = master.solve()
        mixture, paid = weights @ laws, float(weights @ charges)
        distance, price = target.distance(mixture), float(mixture @ duals) + paid
        if distance + paid - bound <= tolerance:
            break
    flows = grid.mix(
        (weight, column.visits or grid.play(grid.best_response(column.costs)[1])[1])
        for weight, column in zip(weights, columns, strict=True)
        if weight > 0
    )
    return Solution(flows, distance, distance + paid, bound, capped=problem.guide is not None)

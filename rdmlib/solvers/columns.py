"""RS-KT's program by column generation, for when it is too large to write down.

The return distributions that policies can reach are the mixtures of the deterministic policies'
ones. The master mixes those found so far. Its duals put a cost on each final return, and backward
induction finds the policy that is cheapest under them: a new column, and a lower bound.
"""

import numpy as np

from rdmlib.solvers.grid import Grid
from rdmlib.solvers.master import Master
from rdmlib.solvers.problem import Problem, Solution, SolverError, Target

#: Stop when the gap between objective and bound is this share of the range of returns.
GAP = 2e-8
#: A plain solve that needs more rounds has failed.
MAX_ROUNDS = 20_000
#: A tie-break has a long tail of tiny gains, so it stops here and reports the gap that remains.
TIE_BREAK_ROUNDS = 200
#: The weight of the best costs so far against the master's own, which jump about.
SMOOTHING = 0.5


def solve_by_columns(problem: Problem, grid: Grid) -> Solution:
    target = Target(problem.theta * grid.ends, problem.target)
    master, tolerance = Master(target), GAP * target.span
    policies, laws, charges = [], [], []
    best_costs = duals = np.zeros(len(grid.ends))
    bound, smoothing, price = 0.0, 0.0, np.inf
    for _ in range(MAX_ROUNDS if problem.guide is None else TIE_BREAK_ROUNDS):
        costs, offset = target.witness(smoothing * best_costs + (1 - smoothing) * duals)
        cheapest, choices = grid.best_response(costs)
        if cheapest - offset > bound:
            bound, best_costs = cheapest - offset, costs
        law, charged = grid.play(choices)
        # Smoothed costs can miss an improving column; the master's own never do.
        smoothing = SMOOTHING if law @ duals + charged < price - tolerance else 0.0
        policies.append(choices)
        laws.append(law)
        charges.append(charged)
        master.add(law, charged)
        weights, duals = master.solve()
        mixture, paid = weights @ np.array(laws), float(weights @ np.array(charges))
        distance, price = target.distance(mixture), mixture @ duals + paid
        if distance + paid - bound <= tolerance:
            break
    else:
        if problem.guide is None:
            raise SolverError(
                f"column generation left a gap of {distance - bound:.3g} after {MAX_ROUNDS} rounds"
            )
    flows = grid.mix((w, choices) for w, choices in zip(weights, policies, strict=True) if w > 0)
    return Solution(flows, distance, distance + paid, bound, capped=problem.guide is not None)

"""What both of RS-KT's solvers are asked, and what they answer."""

from dataclasses import dataclass

import numpy as np

from rdmlib._arrays import Floats, add_up, cluster
from rdmlib.distributions import ReturnDistribution
from rdmlib.mdp import MDP
from rdmlib.policies import MemoryPolicy
from rdmlib.table import Table


class SolverError(RuntimeError):
    """A solve failed, was stopped, or gave an answer that did not pass the checks."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Find the running-return policy whose rounded return is closest to `target`.

    With a `guide`, every node has one more action, "do as the guide does", and each use of a real
    action adds `charge` to the objective.
    """

    mdp: MDP
    target: ReturnDistribution
    theta: float
    guide: MemoryPolicy | None = None
    charge: float = 0.0


@dataclass(frozen=True, eq=False)
class Solution:
    """The flow through each node and action, its distance, and what is known of the optimum.

    `objective` is the distance plus any charges; no policy's objective is below `bound`.
    `capped` says that the solver was allowed to leave a gap between the two.
    """

    flows: tuple[Table, ...]
    distance: float
    objective: float
    bound: float
    capped: bool = False


class Target:
    """The Wasserstein distance to a fixed law, for laws on the increasing returns `ends`.

    The two supports together cut the line into gaps. On gap i, of width `widths[i]`, the target's
    distribution function is `cdf[i]`, and `n_below[i]` of the ends lie to the left.
    """

    def __init__(self, ends: Floats, law: ReturnDistribution) -> None:
        points, point = cluster(np.concatenate([ends, law.values]))
        self.ends, self.law = ends, law
        self.widths = np.diff(points)
        self.cdf = np.cumsum(add_up(point[len(ends) :], law.probs, len(points)))[:-1].clip(max=1)
        self.n_below = np.searchsorted(point[: len(ends)], np.arange(len(points) - 1), side="right")
        #: The range of all returns, by which tolerances scale.
        self.span = float(points[-1] - points[0]) or 1.0
        #: Solvers measure in this unit, so that the rewards' own scale does not matter. On a
        #: grid without holes it is θ.
        self.unit = self.span / max(len(ends) - 1, len(self.widths), 1)

    def distance(self, probs: Floats) -> float:
        cdf = np.concatenate([[0.0], np.cumsum(probs)])
        return float(self.widths @ np.abs(cdf[self.n_below] - self.cdf))

    def witness(self, costs: Floats) -> tuple[Floats, float]:
        """Turn any costs of the ends into a certificate `(costs, offset)`.

        Every law's distance to the target is at least its expected cost less the offset. This is
        Kantorovich duality: the costs are clipped to slope 1 and extended as low as that allows.
        """
        gaps = np.diff(self.ends)
        costs = np.concatenate([[0.0], np.cumsum(np.diff(costs).clip(-gaps, gaps))])
        right = np.searchsorted(self.ends, self.law.values).clip(max=len(self.ends) - 1)
        near = np.array([(right - 1).clip(min=0), right])
        extended = (costs[near] - np.abs(self.law.values - self.ends[near])).max(axis=0)
        return costs, float(self.law.probs @ extended)

"""Imitation learning as return distribution matching, after Lazzati and Metelli.

Data flows one way: model, demonstrations, policy, return distribution, distance.
"""

from rdmlib._checks import TooLargeError
from rdmlib.alignment import align
from rdmlib.cloning import ClonedPolicy, bc, clone, count, project, rs_bc
from rdmlib.distributions import ReturnDistribution, total_variation, wasserstein
from rdmlib.evaluation import occupancy, return_distribution
from rdmlib.matching import Match, MatchedPolicy, linear_program, match_distribution, rs_kt
from rdmlib.mdp import MDP
from rdmlib.memory import Memory, NoMemory, RunningReturn
from rdmlib.occupancy_matching import mimic_md
from rdmlib.policies import HistoryPolicy, MarkovPolicy, MemoryPolicy, Policy
from rdmlib.rollouts import rollout
from rdmlib.solvers.problem import SolverError
from rdmlib.table import Table
from rdmlib.trajectories import Trajectories

__all__ = [
    "MDP",
    "ClonedPolicy",
    "HistoryPolicy",
    "MarkovPolicy",
    "Match",
    "MatchedPolicy",
    "Memory",
    "MemoryPolicy",
    "NoMemory",
    "Policy",
    "ReturnDistribution",
    "RunningReturn",
    "SolverError",
    "Table",
    "TooLargeError",
    "Trajectories",
    "align",
    "bc",
    "clone",
    "count",
    "linear_program",
    "match_distribution",
    "mimic_md",
    "occupancy",
    "project",
    "return_distribution",
    "rollout",
    "rs_bc",
    "rs_kt",
    "total_variation",
    "wasserstein",
]

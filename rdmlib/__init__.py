"""Imitation learning as return distribution matching, after Lazzati and Metelli.

Data flows one way: model, demonstrations, policy, return distribution, distance.
"""

from rdmlib._checks import TooLargeError
from rdmlib.alignment import align
from rdmlib.cloning import ClonedPolicy, bc, clone, count, project, rs_bc
from rdmlib.diagnostics import choose_theta, cross_validate, share_without_data
from rdmlib.distributions import ReturnDistribution, total_variation, wasserstein
from rdmlib.environments import play
from rdmlib.evaluation import occupancy, return_distribution
from rdmlib.files import from_episodes, load_policy, read_mdp, read_trajectories, write_trajectories
from rdmlib.matching import Match, MatchedPolicy, linear_program, match_distribution, rs_kt
from rdmlib.mdp import MDP
from rdmlib.memory import Memory, NoMemory, RunningReturn
from rdmlib.occupancy_matching import mimic_md
from rdmlib.policies import HistoryPolicy, MarkovPolicy, MemoryPolicy, Policy
from rdmlib.risk import cvar_optimal, mean_optimal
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
    "choose_theta",
    "clone",
    "count",
    "cross_validate",
    "cvar_optimal",
    "from_episodes",
    "linear_program",
    "load_policy",
    "match_distribution",
    "mean_optimal",
    "mimic_md",
    "occupancy",
    "play",
    "project",
    "read_mdp",
    "read_trajectories",
    "return_distribution",
    "rollout",
    "rs_bc",
    "rs_kt",
    "share_without_data",
    "total_variation",
    "wasserstein",
    "write_trajectories",
]

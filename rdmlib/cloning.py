"""Behavioural cloning over any memory.

At each stage, state and memory, act as the expert did there on average. From demonstrations this
is BC without a memory and RS-BC with the running return (the paper's Algorithm 1). From the
expert's exact probabilities it is the projection π_r of Lemma 1.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rdmlib import _checks
from rdmlib.evaluation import exact_layers, occupancy
from rdmlib.mdp import MDP
from rdmlib.memory import ExactReturn, Memory, NoMemory, RunningReturn
from rdmlib.policies import MemoryPolicy, Policy
from rdmlib.shrinkage import best_strength, shrunk
from rdmlib.sweep import MAX_WIDTH, sweep
from rdmlib.table import Table
from rdmlib.trajectories import Trajectories

#: The most numbers, nodes × actions, that a cloned policy may hold.
MAX_CELLS = 100_000_000


@dataclass(frozen=True, eq=False, repr=False)
class ClonedPolicy(MemoryPolicy):
    """A policy cloned from demonstrations. `shrink` is the strength of its pull toward BC."""

    shrink: float = 0.0


def bc(data: Trajectories) -> ClonedPolicy:
    """Behavioural cloning: the expert's action frequencies at each stage and state."""
    return clone(data, NoMemory())


def rs_bc(data: Trajectories, theta: float, shrink: float | Literal["auto"] = 0) -> ClonedPolicy:
    """Risk-sensitive cloning: the frequencies at each stage, state and rounded running return.

    Args:
        data: The demonstrations. Only the rewards seen in them are needed.
        theta: The grid step θ. Each reward is rounded to its nearest multiple.
        shrink: Not in the paper. Adds this many pseudo-observations from BC at every node;
            "auto" chooses the number by leave-one-out likelihood.

    >>> data = Trajectories([[0, 0], [0, 0]], [[0, 1], [0, 0]], [[0, 1], [1, 0]])
    >>> rs_bc(data, theta=1).action_probs([0, 0], [0], [1.0])
    array([1., 0.])
    """
    return clone(data, RunningReturn(theta), shrink)


def clone(data: Trajectories, memory: Memory, shrink: float | Literal["auto"] = 0) -> ClonedPolicy:
    """Clone the demonstrations over any memory. `shrink` is as in `rs_bc`."""
    counts = count(data, memory)
    if isinstance(shrink, str) and shrink != "auto":
        raise ValueError(f"shrink must be 'auto' or a number from 0, not {shrink!r}")
    if shrink == 0:
        return ClonedPolicy(data.space, memory, tuple(table.normalised() for table in counts))
    strength = best_strength(counts) if shrink == "auto" else _checks.positive("shrink", shrink)
    tables = tuple(shrunk(table, strength) for table in counts)
    return ClonedPolicy(data.space, memory, tables, bc(data), strength)


def count(data: Trajectories, memory: Memory) -> tuple[Table, ...]:
    """For each stage, how often each action was taken at each state and memory: the paper's M."""
    _checks.instance("data", data, Trajectories)
    _checks.instance("memory", memory, Memory)
    rows, memories = np.arange(len(data)), memory.start(len(data))
    tables, room = [], MAX_CELLS // data.n_actions
    for h in range(data.horizon):
        going = data.lengths[rows] > h
        rows, memories = rows[going], memories[going]
        states, actions = data.states[rows, h], data.actions[rows, h]
        tables.append(Table.tally(states, memories, actions, data.n_actions, room))
        room -= len(tables[-1])
        memories = memory.update(memories, h, states, actions, data.rewards[rows, h])
    return tuple(tables)


def project(
    mdp: MDP,
    expert: Policy,
    theta: float | None = None,
    *,
    memory: Memory | None = None,
    max_width: int = MAX_WIDTH,
) -> MemoryPolicy:
    """The policy π_r of Lemma 1, computed exactly: what cloning learns from endless data.

    By default it remembers the exact running return, and has the expert's return distribution.
    With `theta` it remembers the rounded one (Lemma 2). With `memory` it remembers that instead;
    `NoMemory()` gives the Markov policy with the expert's occupancy measure.

    Raises:
        TooLargeError: If the expert has more than `max_width` distinct pasts at some stage.
    """
    if theta is not None:
        if memory is not None:
            raise ValueError("give theta or memory, not both")
        memory = RunningReturn(theta)
    if memory is not None:
        tables = occupancy(mdp, expert, memory, max_width=max_width)
    else:
        _checks.instance("mdp", mdp, MDP)
        layers = list(exact_layers(mdp, sweep(mdp, expert, max_width=max_width)))
        memory = ExactReturn(tuple(layer.levels for layer in layers))
        tables = tuple(
            Table.pool(layer.states, layer.levels[layer.level, None].view(np.int64), layer.mass)
            for layer in layers
        )
    return MemoryPolicy(mdp.space, memory, tuple(table.normalised() for table in tables))

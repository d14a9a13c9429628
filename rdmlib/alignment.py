"""Line demonstrations and policies up with a model, or say why they do not fit it."""

import warnings
from dataclasses import dataclass

import numpy as np

from rdmlib import _checks
from rdmlib._arrays import Bools, Floats, Ints, find, group
from rdmlib.mdp import MDP
from rdmlib.memory import Memory
from rdmlib.names import translate
from rdmlib.policies import HistoryPolicy, MarkovPolicy, MemoryPolicy, Policy
from rdmlib.space import Space
from rdmlib.stage import Stage
from rdmlib.trajectories import Trajectories, check_padding

#: How far, relative to its size, a recorded reward may be from the model's. Files round numbers.
REWARD_SLACK = 1e-5


def align(data: Trajectories, mdp: MDP) -> Trajectories:
    """The demonstrations in the model's own ids, rewards and horizon.

    Raises:
        ValueError: If the model could not have produced them.
    """
    _checks.instance("data", data, Trajectories)
    _checks.instance("mdp", mdp, MDP)
    visited, taken = data.states[data.live], data.actions[data.live]
    state_ids, action_ids = _own_ids("the data", data.space, mdp.space, visited, taken)
    longest = int(data.lengths.max())
    if longest > mdp.horizon or not _may_stop_at(data.space, mdp):
        raise ValueError(
            f"the data's horizon is {data.horizon}, but the MDP's horizon is {mdp.horizon}"
        )
    shape = (len(data), mdp.horizon)
    if mdp.horizon > data.horizon:
        check_padding(*shape)
    states, actions = np.zeros(shape, dtype=np.int64), np.zeros(shape, dtype=np.int64)
    played = np.arange(mdp.horizon) < data.lengths[:, None]
    states[played] = find([state_ids], [visited])
    actions[played] = find([action_ids], [taken])
    if (impossible := mdp.initial[states[:, 0]] == 0).any():
        i = int(np.argmax(impossible))
        raise ValueError(
            f"the data does not fit the MDP: episode {i} starts in state "
            f"{mdp.space.state_label(states[i, 0])}, where the MDP never starts"
        )

    rewards, cut_short = np.zeros(shape), 0
    for h in range(longest):
        rows = np.flatnonzero(data.lengths > h)
        last = data.lengths[rows] == h + 1
        following = np.where(last, -1, states[rows, min(h + 1, longest - 1)])
        pairs = states[rows, h] * mdp.n_actions + actions[rows, h]
        rewards[rows, h] = _explain(mdp, h, rows, pairs, data.rewards[rows, h], following)
        if h + 1 < mdp.horizon and last.any():
            cut_short += int((~_can_end(mdp.stages[h], mdp.absorbing)[pairs[last]]).sum())
    if cut_short:
        warnings.warn(
            f"{cut_short} of {len(data)} episodes stop before step {mdp.horizon} where the MDP "
            "goes on; their returns are taken as complete",
            stacklevel=3,
        )
    return Trajectories(
        states,
        actions,
        rewards,
        mdp.n_states,
        mdp.n_actions,
        lengths=data.lengths if data.lengths.min() < mdp.horizon else None,
        state_names=mdp.state_names,
        action_names=mdp.action_names,
    )


def _explain(mdp: MDP, h: int, rows: Ints, pairs: Ints, paid: Floats, following: Ints) -> Floats:
    """The model's reward for each recorded step. `following` is -1 where no state was recorded."""
    stage = mdp.stages[h]
    kind, example = group(pairs, following)
    if (paid != paid[example][kind]).any():  # grouping by reward too is slow, and seldom needed
        kind, example = group(kind, paid.view(np.int64))
    owner, branch = stage.branches(pairs[example])
    step = example[owner]
    error = np.abs(stage.reward[branch] - paid[step])
    pays = error <= REWARD_SLACK * max(np.abs(stage.reward).max(), 1e-300)
    moves = (following[step] < 0) | (stage.kernel.rows[branch, following[step]] > 0)
    error[~(pays & moves)] = np.inf
    best = np.lexsort((error, owner))[np.searchsorted(owner, np.arange(len(example)))]
    if (unexplained := np.isinf(error[best])[kind]).any():
        i = int(np.argmax(unexplained))
        state, action = divmod(int(pairs[i]), mdp.n_actions)
        problem = f"never pays the reward {paid[i]:.9g}"
        if pays[owner == kind[i]].any():
            label = mdp.space.state_label(int(following[i]))
            problem = f"never leads to state {label} with the reward {paid[i]:.9g}"
        raise ValueError(
            f"the data does not fit the MDP at episode {rows[i]}, step {h}: there, action "
            f"{mdp.space.action_label(action)} in state {mdp.space.state_label(state)} {problem}"
        )
    return stage.reward[branch[best]][kind]


def _can_end(stage: Stage, absorbing: Bools) -> Bools:
    """For each state and action, whether it can lead to an absorbing state."""
    return np.bincount(stage.pair, stage.kernel.rows @ absorbing) > 0


def _may_stop_at(space: Space, mdp: MDP) -> bool:
    """Whether another horizon than the model's can be put down to episodes that end early."""
    shorter = space.horizon < mdp.horizon and bool(mdp.absorbing.any())
    return space.horizon == mdp.horizon or space.open_ended or shorter


def _own_ids(
    subject: str, own: Space, model: Space, states: Ints, actions: Ints
) -> tuple[Ints, Ints]:
    """The subject's id for each of the model's states and actions, given those that it uses."""
    return (
        translate(subject, own.states, model.states, states),
        translate(subject, own.actions, model.actions, actions),
    )


def bind(policy: Policy, mdp: MDP) -> Policy:
    """The policy as it acts in this model: in the model's ids, and never asked after the end."""
    _checks.instance("mdp", mdp, MDP)
    if isinstance(policy, MarkovPolicy):
        covered = policy.n_states <= mdp.n_states and mdp.terminal[policy.n_states :].all()
        if not covered or (policy.horizon, policy.n_actions) != (mdp.horizon, mdp.n_actions):
            raise ValueError(f"the policy does not fit the MDP: {policy} against {mdp}")
    elif isinstance(policy, MemoryPolicy) and not _may_stop_at(policy.space, mdp):
        raise ValueError(
            f"the policy's horizon is {policy.horizon}, but the MDP's horizon is {mdp.horizon}"
        )
    return bind_to_space(policy, mdp.space, mdp.terminal)


def bind_to_space(policy: Policy, space: Space, terminal: Bools | None = None) -> Policy:
    """The policy in the ids of `space`. Its horizon is not checked."""
    if not isinstance(policy, Policy):
        if not hasattr(policy, "action_probs"):
            raise ValueError(f"policy must be a policy, not {type(policy).__name__}")
        policy = HistoryPolicy(policy.action_probs)
    memory = policy.memory
    if isinstance(policy, MemoryPolicy) and not isinstance(policy, MarkovPolicy):
        if policy.space is space:
            return _Bound(policy, memory, space.n_actions, terminal)
        visited = np.concatenate([table.states for table in policy.tables])
        taken = np.flatnonzero(sum(table.values.sum(axis=0) for table in policy.tables))
        states, actions = _own_ids("the policy", policy.space, space, visited, taken)
        same = np.array_equal(actions, np.arange(policy.n_actions))
        if not (same and np.array_equal(states, np.arange(space.n_states))):
            memory = _Renumbered(memory, states, actions)
    return _Bound(policy, memory, space.n_actions, terminal)


def own_states(player: Policy, states: Ints) -> Ints:
    """A model's states in the ids of the policy that `bind` turned into `player`."""
    return player.memory.states[states] if isinstance(player.memory, _Renumbered) else states


@dataclass(frozen=True, eq=False)
class _Renumbered(Memory):
    """A memory that is fed the model's ids and translates them into its policy's."""

    inner: Memory
    states: Ints
    actions: Ints

    def start(self, n: int) -> Ints:
        return self.inner.start(n)

    def update(self, past: Ints, stage: int, states: Ints, actions: Ints, rewards: Floats) -> Ints:
        return self.inner.update(past, stage, self.states[states], self.actions[actions], rewards)


@dataclass(frozen=True, eq=False)
class _Bound(Policy):
    inner: Policy
    memory: Memory
    n_actions: int
    terminal: Bools | None

    def probs_at(self, stage: int, states: Ints, memories: Ints) -> Floats:
        if self.terminal is None or (playing := ~self.terminal[states]).all():
            return self._ask(stage, states, memories)
        probs = np.zeros((len(states), self.n_actions))
        probs[~playing, 0] = 1
        if playing.any():
            probs[playing] = self._ask(stage, states[playing], memories[playing])
        return probs

    def _ask(self, stage: int, states: Ints, memories: Ints) -> Floats:
        if isinstance(self.memory, _Renumbered):
            probs = self.inner.probs_at(stage, self.memory.states[states], memories)
            probs = np.pad(probs, ((0, 0), (0, self.n_actions)))[:, self.memory.actions]
            # Without data the policy also spreads itself over any gaps in its numbering.
            shares: Floats = probs / probs.sum(axis=1, keepdims=True)
            return shares
        probs = self.inner.probs_at(stage, states, memories)
        if probs.shape[1] != self.n_actions:
            raise ValueError(
                f"at stage {stage} the policy chooses among {probs.shape[1]} actions, but the "
                f"MDP has {self.n_actions}"
            )
        return probs

"""Line demonstrations and policies up with a model, or say why they do not fit it."""

import warnings
from dataclasses import dataclass

import numpy as np

from rdmlib import _checks
from rdmlib._arrays import Bools, Floats, Ints, group
from rdmlib.mdp import MDP
from rdmlib.memory import Memory
from rdmlib.policies import HistoryPolicy, MarkovPolicy, MemoryPolicy, Policy
from rdmlib.space import Space
from rdmlib.stage import Stage
from rdmlib.trajectories import Trajectories

#: How far, relative to its size, a recorded reward may be from the model's. Files round numbers.
REWARD_SLACK = 1e-5


def align(data: Trajectories, mdp: MDP) -> Trajectories:
    """The demonstrations in the model's own ids, rewards and horizon.

    Raises:
        ValueError: If the model could not have produced them.
    """
    _checks.instance("data", data, Trajectories)
    _checks.instance("mdp", mdp, MDP)
    state_map, action_map = _maps("the data", data.space, mdp)
    longest = int(data.lengths.max())
    if longest > mdp.horizon or not _may_stop_at(data.space, mdp):
        raise ValueError(
            f"the data's horizon is {data.horizon}, but the MDP's horizon is {mdp.horizon}"
        )
    shape = (len(data), mdp.horizon)
    states, actions = np.zeros(shape, dtype=np.int64), np.zeros(shape, dtype=np.int64)
    states[:, :longest] = state_map[data.states[:, :longest]]
    actions[:, :longest] = action_map[data.actions[:, :longest]]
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
    kind, example = group(pairs, following, paid.view(np.int64))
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


def _maps(subject: str, space: Space, mdp: MDP) -> tuple[Ints, Ints]:
    """The model's id for each of the subject's states, and for each of its actions."""
    return (
        _map(subject, "state", space.state_names, space.n_states, mdp.state_names, mdp.n_states),
        _map(
            subject, "action", space.action_names, space.n_actions, mdp.action_names, mdp.n_actions
        ),
    )


def _map(
    subject: str,
    kind: str,
    names: tuple[str, ...] | None,
    count: int,
    model_names: tuple[str, ...] | None,
    model_count: int,
) -> Ints:
    if names is None and model_names is None:
        if count > model_count:
            raise ValueError(
                f"{subject} has {kind}s up to {count - 1}, but the MDP has only {model_count} "
                f"{kind}s, 0 to {model_count - 1}"
            )
        return np.arange(count)
    if names is None or model_names is None:
        named, numbered = ("the MDP", subject) if names is None else (subject, "the MDP")
        raise ValueError(f"{named} names its {kind}s but {numbered} numbers them; use one or both")
    known = {name: i for i, name in enumerate(model_names)}
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"{subject} has the {kind} {unknown[0]!r}, which the MDP does not have")
    return np.array([known[name] for name in names])


def bind(policy: Policy, mdp: MDP) -> Policy:
    """The policy as it acts in this model: in the model's ids, and never asked after the end."""
    _checks.instance("mdp", mdp, MDP)
    if not isinstance(policy, Policy):
        if not hasattr(policy, "action_probs"):
            raise ValueError(f"policy must be a policy, not {type(policy).__name__}")
        policy = HistoryPolicy(policy.action_probs)
    if not isinstance(policy, MemoryPolicy):
        return _Bound(policy, policy.memory, mdp)
    if isinstance(policy, MarkovPolicy):
        covered = policy.n_states <= mdp.n_states and mdp.terminal[policy.n_states :].all()
        if not covered or (policy.horizon, policy.n_actions) != (mdp.horizon, mdp.n_actions):
            raise ValueError(f"the policy does not fit the MDP: {policy} against {mdp}")
        return _Bound(policy, policy.memory, mdp)
    if not _may_stop_at(policy.space, mdp):
        raise ValueError(
            f"the policy's horizon is {policy.horizon}, but the MDP's horizon is {mdp.horizon}"
        )
    states, actions = _maps("the policy", policy.space, mdp)
    if (
        np.array_equal(actions, np.arange(mdp.n_actions))
        and (states == np.arange(len(states))).all()
    ):
        return _Bound(policy, policy.memory, mdp)
    memory = _Renumbered(
        policy.memory, _inverse(states, mdp.n_states), _inverse(actions, mdp.n_actions)
    )
    return _Bound(policy, memory, mdp)


def _inverse(ids: Ints, count: int) -> Ints:
    """The policy's id for each of the model's; those it never met come after its own."""
    return np.argsort(np.concatenate([ids, np.setdiff1d(np.arange(count), ids)]))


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
    mdp: MDP

    def probs_at(self, stage: int, states: Ints, memories: Ints) -> Floats:
        playing = ~self.mdp.terminal[states]
        if playing.all():
            return self._ask(stage, states, memories)
        probs = np.zeros((len(states), self.mdp.n_actions))
        probs[~playing, 0] = 1
        if playing.any():
            probs[playing] = self._ask(stage, states[playing], memories[playing])
        return probs

    def _ask(self, stage: int, states: Ints, memories: Ints) -> Floats:
        if isinstance(self.memory, _Renumbered):
            probs = self.inner.probs_at(stage, self.memory.states[states], memories)
            unused = self.mdp.n_actions - probs.shape[1]
            return np.pad(probs, ((0, 0), (0, unused)))[:, self.memory.actions]
        probs = self.inner.probs_at(stage, states, memories)
        if probs.shape[1] != self.mdp.n_actions:
            raise ValueError(
                f"at stage {stage} the policy chooses among {probs.shape[1]} actions, but the "
                f"MDP has {self.mdp.n_actions}"
            )
        return probs

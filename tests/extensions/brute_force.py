"""Plain enumeration and one dense LP, sharing no code with what they check."""

from collections import defaultdict
from itertools import product

import numpy as np
from scipy.optimize import linprog
from scipy.stats import wasserstein_distance

import rdmlib as rdm


def random_model(seed, n_states=2, n_actions=2, horizon=3, ends=False):
    """Dense transitions, the MDP that starts in state 0, and an expert that uses its whole past.

    With `ends`, the last state is terminal.
    """
    rng = np.random.default_rng(seed)
    p = rng.dirichlet(np.ones(n_states), (horizon, n_states, n_actions))
    paid = rng.random((horizon, n_states, n_actions))
    if ends:
        p[:, -1], paid[:, -1] = np.eye(n_states)[-1], 0
    rows = rng.dirichlet(np.full(n_actions, 0.5), 101)

    def expert(states, actions, rewards):
        code = (states * 7 ** np.arange(states.shape[1])).sum(1)
        return rows[(code + (actions * 3 * 5 ** np.arange(actions.shape[1])).sum(1)) % 101]

    mdp = rdm.MDP(p, paid, 0, terminal_states=[n_states - 1] * ends)
    return p, mdp, rdm.HistoryPolicy(expert)


def paths(p, mdp, policy):
    """The probability of each tuple of (state, action) pairs. A terminal state cuts it short."""
    law, paid = defaultdict(float), mdp.reward_array()

    def walk(past, state, mass):
        if len(past) == len(p) or mdp.terminal[state]:
            law[past] += mass
            return
        states, actions = [s for s, _ in past], [a for _, a in past]
        rewards = [paid[h, s, a] for h, (s, a) in enumerate(past)]
        for action, chance in enumerate(policy.action_probs([*states, state], actions, rewards)):
            for after, move in enumerate(p[len(past), state, action]):
                if chance * move > 0:
                    walk((*past, (state, action)), after, mass * chance * move)

    walk((), 0, 1.0)
    return dict(law)


def episodes(data):
    law = defaultdict(float)
    for states, actions, length in zip(data.states, data.actions, data.lengths, strict=True):
        law[tuple(zip(states[:length], actions[:length], strict=True))] += 1 / len(data)
    return dict(law)


def total(path, reward):
    return round(sum(reward[h, s, a] for h, (s, a) in enumerate(path)), 10)


def distance(law, other, reward):
    values, others = ([total(path, reward) for path in each] for each in (law, other))
    return wasserstein_distance(values, others, list(law.values()), list(other.values()))


def every_reward(mdp, levels):
    """All rewards with entries among `levels`, on the steps that can be made."""
    playing = np.ones((mdp.horizon, mdp.n_states, mdp.n_actions), dtype=bool)
    playing[0, 1:] = playing[:, mdp.terminal] = False
    for entries in product(levels, repeat=playing.sum()):
        reward = np.zeros(playing.shape)
        reward[playing] = entries
        yield reward


def minimax(p, mdp, target, rewards):
    """The least largest distance to the law on paths `target`, by one LP over all histories."""
    horizon, n_states, n_actions, _ = p.shape
    index, flows, leaves = {}, [], defaultdict(lambda: defaultdict(float))

    def grow(past, state, chance):
        if len(past) == horizon or mdp.terminal[state]:
            leaves[past][index[past]] += chance
            return
        children = [(*past, (state, action)) for action in range(n_actions)]
        for child in children:
            index[child] = len(index)
        flows.append(([index[child] for child in children], index.get(past), chance))
        for child, after in product(children, range(n_states)):
            grow(child, after, p[len(past), state, child[-1][1], after])

    grow((), 0, 1.0)
    supports = [sorted({total(path, reward) for path in leaves}) for reward in rewards]
    size = len(index) + sum(len(support) - 1 for support in supports) + 1
    equal, upper, limits, slack = np.zeros((len(flows), size)), [], [], len(index)
    for row, (children, parent, chance) in zip(equal, flows, strict=True):
        row[children] = 1
        if parent is not None:
            row[parent] = -chance
    for reward, support in zip(rewards, supports, strict=True):
        area = -np.eye(1, size, size - 1)[0]
        for left, width in zip(support, np.diff(support), strict=False):
            cdf = np.zeros(size)
            for path, terms in leaves.items():
                cdf[list(terms)] += (total(path, reward) <= left) * np.array(list(terms.values()))
            height = sum(mass for path, mass in target.items() if total(path, reward) <= left)
            for sign in (1, -1):
                upper.append(sign * cdf - np.eye(1, size, slack)[0])
                limits.append(sign * height)
            area[slack], slack = width, slack + 1
        upper.append(area)
        limits.append(0)
    return linprog(np.eye(1, size, size - 1)[0], upper, limits, equal, np.eye(len(flows))[0]).fun

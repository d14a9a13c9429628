from collections import Counter

import numpy as np
import pytest

import rdmlib as rdm
from rdmlib import extensions as ext
from tests.extensions import brute_force as brute


@pytest.mark.parametrize("by_stage", [False, True])
def test_feature_sums_serve_constant_weights_and_only_paths_serve_changing_ones(by_stage):
    p, mdp, expert = brute.random_model(0, horizon=4)
    rng = np.random.default_rng(0)
    features, weights = rng.integers(-1, 2, (2, 2, 2)), rng.uniform(-1, 1, (4, 2))
    memory = ext.RunningReturns(ext.feature_rewards(features, 4, by_stage=by_stage), 1)
    laws = [brute.paths(p, mdp, each) for each in (expert, rdm.project(mdp, expert, memory=memory))]
    changing = np.einsum("sai,hi->hsa", features, weights)
    assert brute.distance(*laws, changing[[0] * 4]) < 1e-9
    assert (brute.distance(*laws, changing) < 1e-9) == by_stage


def test_cloning_over_features_pools_equal_sums_unless_told_to_keep_the_stages_apart():
    data = rdm.Trajectories(np.zeros((2, 3)), [[1, 0, 0], [0, 1, 1]], np.zeros((2, 3)))
    history = [0, 0, 0], [1, 0], [0, 0]
    for features in ([[[0], [1]]], [[[[0], [1]]]] * 3):
        pooled = ext.rs_bc_features(data, features, 1)
        apart = ext.rs_bc_features(data, features, 1, by_stage=True)
        assert pooled.action_probs(*history).tolist() == [0.5, 0.5]
        assert apart.action_probs(*history).tolist() == [1, 0]


def test_matching_features_minimises_the_largest_distance_among_their_sums():
    p, mdp, expert = brute.random_model(1)
    data = rdm.rollout(mdp, expert, 9, 0)
    features = np.random.default_rng(1).integers(-2, 3, (2, 2, 3)) / 2
    rewards = [np.array([features[..., i]] * 3) for i in range(3)]
    best = brute.minimax(p, mdp, brute.episodes(data), rewards)
    assert best > 1e-3
    assert ext.rs_kt_features(data, mdp, features, 0.5).distance == pytest.approx(best, abs=1e-6)


def test_a_custom_memory_keeps_the_law_of_state_and_cell_and_the_gaps_are_the_true_ones():
    p, mdp, expert = brute.random_model(2, horizon=4)

    def in_place(past, stage, states, actions, rewards):
        past[:, 0] = (past[:, 0] + actions) % 2
        past[:, 1] -= states
        return past

    def law(policy, h):
        masses = Counter()
        for path, mass in brute.paths(p, mdp, policy).items():
            visits, moves = np.reshape(path[:h], (h, 2)).sum(axis=0)
            masses[path[h], moves % 2, visits] += mass
        return masses

    def gaps(policy):
        pairs = [(law(policy, h), law(expert, h)) for h in range(4)]
        return [sum(abs(a[key] - b[key]) for key in {*a, *b}) for a, b in pairs]

    memory = ext.CustomMemory(in_place, width=2)
    assert max(gaps(rdm.project(mdp, expert, memory=memory))) < 1e-12
    markov = rdm.project(mdp, expert, memory=rdm.NoMemory())
    assert max(gaps(markov)) > 0.01
    assert ext.marginal_gaps(mdp, markov, expert, memory) == pytest.approx(gaps(markov))


def test_a_custom_memory_can_repeat_rs_bc_on_episodes_that_end_early():
    p, mdp, expert = brute.random_model(3, n_states=3, horizon=4, ends=True)
    data = rdm.rollout(mdp, expert, 40, 0)
    memory = ext.CustomMemory(lambda past, h, s, a, r: past[:, 0] + np.round(r / 0.5))
    ours, core = rdm.clone(data, memory), rdm.rs_bc(data, 0.5)
    assert brute.paths(p, mdp, ours) == pytest.approx(brute.paths(p, mdp, core))


DATA = rdm.Trajectories([[0, 0]], [[0, 1]], [[0.5, 0]])


def cloned(fn, width=1):
    return rdm.clone(DATA, ext.CustomMemory(fn, width))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cloned(3), "fn must be a function"),
        (lambda: cloned(max, 0), "width must be"),
        (lambda: cloned(lambda m, h, s, a, r: r), r"at stage 0.* is 0.5, not a whole number"),
        (lambda: cloned(lambda m, h, s, a, r: r * np.inf), "not a finite number"),
        (lambda: cloned(lambda m, h, s, a, r: a, 2), r"shape \(1,\), not \(1, 2\)"),
        (lambda: cloned(lambda m, h, s, a, r: None), "at stage 0, the new memory"),
        (lambda: cloned(lambda m, h, s, a, r: ["x"]), "array of numbers"),
        (lambda: ext.rs_bc_features(DATA, [[0, 1]], 1), r"not \(S, A, d\)"),
        (lambda: ext.rs_bc_features(DATA, [[[0], [np.nan]]], 1), "state 0, action 1, feature 0"),
        (lambda: ext.rs_bc_features(DATA, [[[0]]], 1), r"the data have \(2, 1, 2\)"),
        (lambda: ext.feature_rewards(np.ones((3, 1, 2, 1)), 2), "3 stages, but the horizon is 2"),
        (lambda: ext.feature_rewards([[[1]]], 10_000, by_stage=True), "above the limit"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()

import numpy as np
import pytest

import rl
import splitting as sp


def test_the_chain_has_its_known_optimal_values():
    walk = rl.ChainWalk()
    assert walk.optimal_values[0] == pytest.approx(9.022624, abs=1e-6)
    assert walk.optimal_values[9] == pytest.approx(2.8820, abs=1e-4)
    np.testing.assert_array_equal(walk.optimal_policy, [0] * 10 + [1] * 10)


def test_the_four_state_chain():
    """Lagoudakis and Parr 2003."""
    walk = rl.ChainWalk(4, rewarded=(2, 3), n_rbf=4, width=1)
    np.testing.assert_allclose(walk.optimal_values, [8.1, 9.1, 9.1, 8.1])
    policy = rl.policy_iteration(rl.LSTD(0.9), walk.sample(20_000, seed=0)[0])
    np.testing.assert_array_equal(policy(walk.features()), [1, 1, 0, 0])
    np.testing.assert_allclose(policy.q_values(walk.features()).max(axis=1), walk.optimal_values, atol=0.15)


def test_the_features_and_the_dynamics_are_as_stated():
    batch, following = rl.ChainWalk(noise=5, n_rbf=20).sample(20_000, seed=0)
    state = batch.features[:, 1:21].argmax(axis=1) + 1
    np.testing.assert_allclose(batch.features[:, 3], np.exp(-((state - 3) ** 2) / 4))
    assert batch.features[:, 21:].var() == pytest.approx(0.1, rel=0.03)
    inside = (state > 1) & (state < 20)
    assert np.mean((following - state == 2 * batch.action - 1)[inside]) == pytest.approx(0.9, abs=0.01)
    np.testing.assert_array_equal(batch.reward, ~inside)


@pytest.mark.parametrize("model", [rl.LSTD(0.5), rl.PMCLSTD(0.5, mu=1e-9)])
def test_the_successor_takes_the_greedy_action(model):
    batch = rl.Transitions(np.ones((2, 1)), [0, 1], [0, 1], np.ones((2, 1)), n_actions=2)
    policy = rl.policy_iteration(model, batch)
    np.testing.assert_allclose(policy.q_values([[1]]), [[1, 2]], atol=1e-6)
    assert (policy.status, policy.rounds) == ("stable", 2)


def test_collecting_afresh_keeps_exploring_and_learns(rng):
    walk, batches = rl.ChainWalk(noise=30), []

    def collect(policy):
        batches.append(walk.sample(1500, rng, policy)[0])
        return batches[-1]

    policy = rl.policy_iteration(rl.PMCLSTD(0.9), collect, max_rounds=5)
    assert np.mean(policy(walk.features()) == walk.optimal_policy) >= 0.9
    assert 0.1 < np.mean(batches[-1].action != policy(batches[-1].features)) < 0.3


def test_a_failed_evaluation_is_reported():
    batch = rl.Transitions(np.ones((1, 1)), [0], [-1], np.ones((1, 1)), n_actions=1)
    with pytest.warns(sp.ConvergenceWarning):
        assert rl.policy_iteration(rl.LSTD(1), batch).status == "failed"


def test_the_bound_of_proposition_3():
    assert rl.policy_error_bound(0.9, 0.1, 0.02) == pytest.approx(20)
    # With one action the estimate is off by the evaluation error, which the printed bound misses at small γ.
    assert rl.policy_error_bound(0.2, 1) < 1 <= rl.policy_error_bound(0.2, 1, estimates=True)
    assert rl.policy_error_bound(1, 0.1) == np.inf

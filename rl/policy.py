"""Approximate policy iteration (the paper's Algorithm 2), and its error bound."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.base import clone

import splitting as sp

from ._checks import Array, matrix, setting, whole
from .estimators.base import ValueEstimator
from .transitions import Transitions


@dataclass(frozen=True, eq=False)
class Policy:
    """The greedy policy of a fitted Q-function.

    Attributes:
        model: the estimator, fitted to the last policy that could be evaluated.
        rounds: how many evaluations led to it.
        status: "stable", "cycle", "max_rounds", or "failed" if an evaluation did not converge.
    """

    model: ValueEstimator
    n_actions: int
    rounds: int
    status: str

    def q_values(self, features: Array) -> Array:
        """Q(s, a), with a row for each row of state features."""
        return matrix(features, "features") @ self.model.coef_.reshape(self.n_actions, -1).T

    def __call__(self, features: Array) -> Array:
        """The best action for each row of state features."""
        return self.q_values(features).argmax(axis=1)


# Draws a batch by following the given map from state features to action probabilities.
Collector = Callable[[Callable[[Array], Array] | None], Transitions]


def policy_iteration(
    estimator: ValueEstimator,
    data: Transitions | Collector,
    *,
    max_rounds: int = 10,
    exploration: float = 0.3,
    tolerance: float = 0.01,
    callback: Callable[[Policy], object] | None = None,
) -> Policy:
    """Evaluate a policy, act greedily, and repeat, starting from uniformly random actions.

    Args:
        estimator: fits each Q-function; it is cloned, not changed.
        data: one batch to reuse, or a function that collects a fresh one each round. That is passed None
            at first, for uniform actions, and then a function from state features to action probabilities.
        max_rounds: the most evaluations.
        exploration: the share of fresh actions drawn at random, without which the others are never tried.
        tolerance: the share of successor states whose action may still change in a stable policy.
        callback: called with the policy after each round.
    """
    max_rounds = whole(max_rounds, "max_rounds", 1)
    exploration, tolerance = setting(exploration, "exploration", 0, 1), setting(tolerance, "tolerance", 0, 1)
    batch = data if isinstance(data, Transitions) else data(None)
    k = batch.n_actions
    # A random deterministic policy is far from the data, and its evaluation often fails; the average is not.
    actions = np.full((len(batch.action), k), 1 / k)
    policy = None
    seen: list[Array] = []
    for rounds in range(1, max_rounds + 1):
        model = clone(estimator).fit(batch.phi, batch.phi_next(actions), batch.reward, batch.terminated)
        if not model.result_.converged:
            warnings.warn(
                f"Policy iteration stopped: round {rounds} failed.", sp.ConvergenceWarning, stacklevel=2
            )
            return Policy(policy.model if policy else model, k, policy.rounds if policy else 1, "failed")
        policy = Policy(model, k, rounds, "max_rounds")
        if callback is not None:
            callback(policy)
        greedy = policy(batch.next_features)
        if actions.ndim == 1 and np.mean(greedy != actions) <= tolerance:
            return Policy(model, k, rounds, "stable")
        if any(np.array_equal(greedy, earlier) for earlier in seen):
            return Policy(model, k, rounds, "cycle")
        if isinstance(data, Transitions):
            seen.append(greedy)
        elif rounds < max_rounds:
            batch = data(_exploring(policy, exploration))
        actions = policy(batch.next_features)
    assert policy is not None
    return policy


def _exploring(policy: Policy, share: float) -> Callable[[Array], Array]:
    return lambda features: (
        (1 - share) * np.eye(policy.n_actions)[policy(features)] + share / policy.n_actions
    )


def policy_error_bound(
    gamma: float, evaluation_error: float, improvement_error: float = 0.0, *, estimates: bool = False
) -> float:
    """How far from Q*, in the sup norm, policy iteration's policies end: (2γδ₁ + δ₂)/(1 − γ)².

    δ₁ and δ₂ bound each round's errors of evaluation and improvement. The `estimates` of the policies'
    values end within δ₁ more. This is the paper's Proposition 3, which omits that δ₁.
    """
    gamma, first = setting(gamma, "gamma", 0, 1), setting(evaluation_error, "evaluation_error")
    second = setting(improvement_error, "improvement_error")
    return math.inf if gamma == 1 else (2 * gamma * first + second) / (1 - gamma) ** 2 + estimates * first

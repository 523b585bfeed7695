"""The value of logged behaviour, fitted on standardised features and reported in the log's own units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ._checks import Array, setting
from .estimators.base import ValueEstimator
from .logs import Log


class NoValue(Exception):
    """The log defines no finite value."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """V(x) = intercept + weights·x. `effects` is the change in V per standard deviation of each feature."""

    model: ValueEstimator
    weights: Array
    effects: Array
    intercept: float
    mean_start_value: float | None


def evaluate(log: Log, model: ValueEstimator) -> Evaluation:
    """Fit the model, with an intercept that is not penalised."""
    gamma = setting(model.gamma, "gamma", 0, 1)
    alive = ~log.terminated
    if not (lasting := 1 - gamma * alive).any():
        raise NoValue("With gamma = 1 and no terminated row, the values are not finite. Lower gamma.")
    mean, spread = log.features.mean(axis=0), (log.features - log.features[0]).std(axis=0)
    # An infinite scale makes a column that is constant, up to rounding, zero, with a weight of zero.
    scale = np.where(spread > 1e-14 * np.abs(mean), spread, np.inf)
    phi, following = (log.features - mean) / scale, (log.next_features - mean) / scale * alive[:, None]

    # The intercept b makes the TD errors sum to zero: b = (Σr + γ·Σφ′ᵀw)/Σ(1 − γ·alive), Φ being centred.
    # Substituting that leaves a problem of the same form in w alone.
    share = lasting / lasting.sum()
    reward, drift = log.reward.sum(), following.sum(axis=0)
    following -= np.outer(share, drift)
    if not log.names:
        phi = following = np.zeros((len(phi), 1))  # the intercept is all there is to fit
    model.fit(phi, following, log.reward - share * reward)

    effects = model.coef_[: len(log.names)]
    weights = effects / scale
    intercept = float((reward + gamma * drift @ effects) / lasting.sum() - mean @ weights)
    start = float(log.starts.mean(axis=0) @ weights + intercept) if len(log.starts) else None
    return Evaluation(model, weights, effects, intercept, start)

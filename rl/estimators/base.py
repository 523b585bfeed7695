"""What the estimators share."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._checks import Array, matrix
from ..system import System


class ValueEstimator(BaseEstimator):
    """A linear value function φ ↦ φᵀw.

    Attributes:
        coef_: the weights w.
        support_: the indices of the nonzero weights.
        result_: how the solve ended; see `result_.converged` and `result_.message`.
    """

    gamma: float

    def fit(self, phi: Any, phi_next: Any, reward: Any, terminated: Any = None) -> Self:
        """Fit to transitions: features, successors' features, rewards, and which steps were terminal."""
        system = System(phi, phi_next, reward, self.gamma, terminated)
        self.result_ = self._solve(system)
        self.coef_: Array = self.result_.x
        self.support_ = np.flatnonzero(self.coef_)
        self.n_features_in_ = system.n
        return self

    def predict(self, phi: Any) -> Array:
        """The value of each row of features."""
        check_is_fitted(self)
        features = matrix(phi, "phi")
        if features.shape[1] != self.n_features_in_:
            raise ValueError(
                f"phi has {features.shape[1]} features, but the model has {self.n_features_in_}."
            )
        return features @ self.coef_

    def _solve(self, system: System) -> Any:
        raise NotImplementedError

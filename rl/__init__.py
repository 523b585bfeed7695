"""Sparse policy evaluation and policy iteration: PMC-LSTD, built on `splitting`."""

from .environments.chain import ChainWalk
from .estimators.lstd import LSTD
from .estimators.pmc import PMCLSTD
from .policy import policy_error_bound, policy_iteration
from .problem import pmc_lstd
from .transitions import Transitions

__all__ = [
    "LSTD",
    "PMCLSTD",
    "ChainWalk",
    "Transitions",
    "pmc_lstd",
    "policy_error_bound",
    "policy_iteration",
]

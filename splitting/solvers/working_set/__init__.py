"""The tuned path, for a separable term plus a piecewise affine one."""

from .method import WorkingSet

__all__ = ["WorkingSet"]

"""Estimators of a linear value function from transitions."""

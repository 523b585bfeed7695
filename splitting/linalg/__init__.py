"""Explicit matrices and their factorisations. Nothing here knows of operators or of solvers."""

"""Solvers that stand outside the compiler, so that they can check it."""

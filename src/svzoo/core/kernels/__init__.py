"""Numba loops over plain arrays: no PyMC, no pandas."""

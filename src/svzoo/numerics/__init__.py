"""Compiling, vector lanes, random streams, resampling and mode finding: no PyMC, no pandas."""

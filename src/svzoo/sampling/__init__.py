"""Posterior sampling: chains, paths and convergence."""

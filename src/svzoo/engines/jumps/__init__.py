"""Exact likelihoods of a jump-driven variance, with the jumps as latent variables."""

"""Exact likelihoods of a log-normal variance, with the state integrated out."""

"""Gaussian quasi-likelihoods, which need only a series' mean and autocovariance."""

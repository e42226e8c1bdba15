"""Sampling, quasi-maximum likelihood, filters, moment estimators and saving."""

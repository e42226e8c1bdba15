"""Proposals and step methods that know no model."""

"""Recipes, prior records and netCDF files."""

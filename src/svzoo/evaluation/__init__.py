"""Model comparison, checks, forecasts, backtests and pricing."""

"""Series types, file reading and intraday aggregation."""

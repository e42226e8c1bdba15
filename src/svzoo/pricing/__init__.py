"""Option prices."""

"""The simulators that are not specs."""

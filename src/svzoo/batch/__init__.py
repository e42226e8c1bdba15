"""Many fits: executors, and resuming from a folder."""

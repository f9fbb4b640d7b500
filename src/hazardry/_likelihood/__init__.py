"""Step 1: each kind of record becomes a likelihood on a grid of time."""

"""The oracle, which solves each round and settles it."""

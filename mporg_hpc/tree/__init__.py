"""The tree that the merges leave: measurements on it, and variational sweeps of it."""

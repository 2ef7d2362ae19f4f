"""The renormalization: blocks, the choice of a pair, its truncation, and the one loop."""

"""Thermal averages of a chain: from windows of sites while they converge, and from a tree below."""

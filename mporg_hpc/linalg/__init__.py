"""Sector-blocked operators on products of blocks, and their eigensolvers."""

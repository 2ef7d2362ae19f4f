"""Exact solutions of the same samples: free fermions, and sparse diagonalization."""

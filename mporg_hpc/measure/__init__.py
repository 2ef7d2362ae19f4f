"""Measurements on any tree of isometries, and the table of a job's observables."""

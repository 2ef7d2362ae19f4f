"""Linear algebra on blocks.

sectors.py   the charges of a block's states, which all the rest shares
kernels/     sector-blocked products, in Cython and in NumPy
solvers/     eigensolvers and resolvents, a file for each back end
digits/      fixed-point numbers
"""

"""Fixed-point numbers with many digits, and eigenpairs in them."""

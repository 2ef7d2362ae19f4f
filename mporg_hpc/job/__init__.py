"""A job file, its scans and its coupling files. Nothing here knows of MPI or HDF5."""

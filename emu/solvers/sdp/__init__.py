"""One TP's semidefinite programs, by compiled kernels."""

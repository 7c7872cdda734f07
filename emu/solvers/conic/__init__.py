"""The semidefinite programs as models for CVXPY and Clarabel."""

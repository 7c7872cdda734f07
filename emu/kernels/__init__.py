"""Compiled code: its compiler and loader, vector lanes, counted work and Hermitian arithmetic."""

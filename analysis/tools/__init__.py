"""Checks and chores for developers."""

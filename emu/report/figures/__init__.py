"""A module for each Matplotlib figure."""

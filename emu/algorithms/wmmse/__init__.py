"""The methods for the rate objectives."""

"""Column generation: the master LP, and the pricing of new columns."""

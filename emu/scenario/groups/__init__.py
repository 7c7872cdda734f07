"""The tables of a scenario file. Each key declares its default, unit, range, help and effect."""

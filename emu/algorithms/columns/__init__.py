"""Column exchange: Dantzig-Wolfe decomposition as a protocol. docs/columns.md explains it."""

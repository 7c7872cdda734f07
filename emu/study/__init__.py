"""Many runs: sweeps, budgets and their workers."""

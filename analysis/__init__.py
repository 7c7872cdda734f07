"""Studies, benchmarks, examples and tools. Run them from the checkout, with `python -m`."""

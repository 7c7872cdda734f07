"""Text for the terminal, and query results as CSV or JSON."""

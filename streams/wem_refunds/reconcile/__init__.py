"""Compare two sets of result tables, or an invoice with our results, for the `diff` command."""

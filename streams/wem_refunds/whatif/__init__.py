"""Compare a market's results under two sets of rules, or with events added, for the `compare` command."""

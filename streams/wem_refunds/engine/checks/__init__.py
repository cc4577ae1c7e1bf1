"""The warnings that follow from a market's facts. Like its rows, they never depend on how the facts were batched."""

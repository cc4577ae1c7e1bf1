"""Where a number came from, how it changed, and how two sets of figures differ."""

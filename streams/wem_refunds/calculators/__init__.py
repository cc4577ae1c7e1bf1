"""The rest of the capacity mechanism, as small pure functions."""

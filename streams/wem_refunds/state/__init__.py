"""A market's state, rebuilt from the journal, a snapshot or a standby copy."""

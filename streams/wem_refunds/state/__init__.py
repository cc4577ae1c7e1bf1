"""Rebuild a market's state from the journal, from a snapshot or from a standby replica."""

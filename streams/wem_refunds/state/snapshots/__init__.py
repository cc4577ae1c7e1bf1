"""Snapshots: a cache of the journal's state on disk. They speed up a start, and let old days leave memory."""

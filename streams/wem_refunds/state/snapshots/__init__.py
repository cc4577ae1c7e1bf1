"""A worker's cache of the journal's state on disk, which also lets old days leave memory."""

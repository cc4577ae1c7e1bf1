"""A local cache of the journal. Whatever is wrong with it costs only time."""

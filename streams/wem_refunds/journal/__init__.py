"""The format of the journal's entries, and of the metadata that is committed with offsets."""

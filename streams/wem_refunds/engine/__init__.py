"""Facts in, changed rows out. Nothing here does I/O."""

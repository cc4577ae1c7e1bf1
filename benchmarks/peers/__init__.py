"""Each peer is a script. It prints one JSON line: the events that it handled, and the seconds that they took."""

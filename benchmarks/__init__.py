"""`make bench`: this project beside its peers, on one broker and the same events."""

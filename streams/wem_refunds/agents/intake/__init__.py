"""The intake agent: it validates the events on the feed topics, and appends them to the journal."""

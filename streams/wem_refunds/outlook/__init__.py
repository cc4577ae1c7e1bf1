"""Questions about what is coming, and about what an outage costs."""

"""The Faust app and its two agents, which a worker process runs."""

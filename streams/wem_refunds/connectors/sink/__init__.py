"""The sink: follow the result topics, and keep a database at the latest checkpoint."""

"""Follow the result topics, and keep a database at the latest checkpoint."""

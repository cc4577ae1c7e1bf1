"""The result tables and the runs in PostgreSQL or SQLite."""

"""Write result tables to PostgreSQL or SQLite."""

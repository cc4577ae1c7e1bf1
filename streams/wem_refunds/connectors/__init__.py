"""Connectors that bring files in to the feed topics, and take results out to a database."""

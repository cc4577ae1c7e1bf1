"""The sink: it follows the checkpoints, and moves a database from one to another."""

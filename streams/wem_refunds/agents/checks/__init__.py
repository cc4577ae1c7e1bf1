"""Checks that Kafka still holds what was written to it, and repairs."""

"""Checks that Kafka still holds what was written, and that the topics' settings will keep it."""

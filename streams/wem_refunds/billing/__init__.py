"""Closing a month as a settlement run, and the statements that are sent to participants."""

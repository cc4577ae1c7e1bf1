"""Warnings that a result may be wrong because of its input: their codes, and how like warnings are grouped."""

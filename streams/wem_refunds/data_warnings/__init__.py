"""Warnings that a result may be wrong because of its input: their codes, and how similar warnings are grouped.

The engine's checks give a `WarningCause`, which is then worded as a `Finding`. File readers and commands make findings
directly. Findings with the same code and subject are grouped into one warning.
"""

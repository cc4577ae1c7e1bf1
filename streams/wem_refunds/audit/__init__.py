"""Explains where a figure came from and how it changed, and decides what each participant may see of it."""

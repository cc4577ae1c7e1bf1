"""The result topics and checkpoints: the format of their messages, and reading them back."""

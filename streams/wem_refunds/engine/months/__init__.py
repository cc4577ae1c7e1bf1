"""Monthly totals, the annual caps, statements and settlement amounts."""

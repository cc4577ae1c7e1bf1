"""Read an invoice, or anyone else's figures, as one of our result tables."""

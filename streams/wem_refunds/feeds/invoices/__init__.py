"""Someone else's figures, as a finance team saves them."""

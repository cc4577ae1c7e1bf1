"""Settlement runs, and the documents that bill them."""

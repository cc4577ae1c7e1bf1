"""One module for each format of input file, and the helpers that they share. `feeds.files` chooses among them."""

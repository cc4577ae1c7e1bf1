"""One module for each format of input file. `feeds.files` chooses among them."""

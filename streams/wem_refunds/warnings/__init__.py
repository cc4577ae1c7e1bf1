"""What a warning is, its codes, and how like ones are grouped. The readers and the engine find them."""

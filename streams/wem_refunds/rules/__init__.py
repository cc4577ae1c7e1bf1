"""The Market Rules as pure functions, and their dated parameters."""

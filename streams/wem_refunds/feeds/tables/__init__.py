"""Read any table: find its header, and turn its cells into numbers and dates."""

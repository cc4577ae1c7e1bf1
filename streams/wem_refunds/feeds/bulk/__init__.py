"""Fast readers for the operator's largest files. Each gives exactly what the row-by-row reader gives."""

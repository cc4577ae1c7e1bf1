"""Write results as CSV, Parquet, workbooks and HTML, and events and registers as files."""

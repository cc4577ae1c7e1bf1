"""A web server's folder listing, as a source of files for the connector."""

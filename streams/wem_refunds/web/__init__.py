"""The HTTP server: the web page, the JSON API, tokens, health checks and metrics."""

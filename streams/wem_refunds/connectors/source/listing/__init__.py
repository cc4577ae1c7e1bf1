"""Watch a web server's folder listing, and download its new and changed files."""

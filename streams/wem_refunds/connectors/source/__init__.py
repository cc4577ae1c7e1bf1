"""Send files to the feed topics: from the command line, a drop folder or a web server's listing."""

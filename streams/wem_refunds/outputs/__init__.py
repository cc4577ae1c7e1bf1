"""Result tables out to files."""

"""Reading history files."""

"""From the bytes of a file to a table of text or values: one module for each format."""

"""The message formats: each has a module that reads one JSON object as a row."""

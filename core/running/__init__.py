"""A published model in use: warming it up, swapping it, and restoring it."""

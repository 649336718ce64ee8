"""Every setting with its default and its meaning, and how settings are read."""

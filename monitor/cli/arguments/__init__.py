"""From what a user types to a config, history and dates."""

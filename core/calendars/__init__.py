"""When each market is open, and time measured in its trading hours."""

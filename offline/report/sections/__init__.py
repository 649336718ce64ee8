"""From a nightly run's results to the sections of the report's JSON."""

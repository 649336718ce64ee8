"""From the report's JSON to its page."""

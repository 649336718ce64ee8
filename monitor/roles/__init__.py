"""The two stages run apart: workers on the tick topics, and one process for all markets."""

"""The alerts that market data raises: when each fires, and what it says."""

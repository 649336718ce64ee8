"""The per-symbol stage for trades and quotes: activity, and the bars that they make."""

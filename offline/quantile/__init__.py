"""CAViaR, and the dynamic quantile test of any VaR."""

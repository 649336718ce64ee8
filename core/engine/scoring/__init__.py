"""One market at a time: its returns, its VaR, its exceedances and its jumps."""

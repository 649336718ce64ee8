"""The estimators and tests, run on what history files hold."""

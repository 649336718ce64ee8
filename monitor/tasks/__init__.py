"""The background tasks: saving, sending alerts, following models, risk, and the nightly run."""

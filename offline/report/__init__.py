"""The nightly report: a JSON document, and the page that is drawn from it."""

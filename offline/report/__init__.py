"""The nightly report: its types (`schema`), its sections, its files and its HTML page."""

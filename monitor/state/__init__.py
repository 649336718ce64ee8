"""Saving the service's state in checkpoints, and resuming from them."""

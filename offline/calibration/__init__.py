"""From history to a model that the engine can run."""

"""The statistics behind `events.py`, and the model of a stream's own past that they need."""

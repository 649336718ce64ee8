"""The alerts that the wall clock raises, and the delivery of all alerts to their receivers."""

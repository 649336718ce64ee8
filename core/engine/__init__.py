"""The engine: compiled updaters that turn ordered events into gauges and alerts."""

"""Runs history files or the archive through the engine, without the service."""

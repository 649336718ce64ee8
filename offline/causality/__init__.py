"""Tests of which market leads which."""

"""Older tests between streams of events, kept to compare with Kwok's."""

"""Wording that messages share."""

from collections.abc import Sequence


def listed(names: Sequence[object], most: int = 10) -> str:
    """As in "a, b and 3 more"."""
    more = len(names) - most
    return ", ".join(map(str, names[:most])) + f" and {more} more" * (more > 0)

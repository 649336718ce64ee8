"""Wording that messages share."""

from collections.abc import Sequence


def listed(names: Sequence[object], most: int = 10) -> str:
    """Join the first `most` names and count the rest, as in "a, b and 3 more"."""
    shown, more = ", ".join(map(str, names[:most])), len(names) - most
    return f"{shown} and {more} more" if more > 0 else shown

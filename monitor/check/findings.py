"""One thing that a check found."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """A problem stops the service, blinds it or loses data. With a warning it still works."""

    level: Literal["ok", "warning", "problem"]
    subject: str
    text: str

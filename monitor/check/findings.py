"""One thing that a check found."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """One line of the check.

    A problem would stop the service, blind it or lose data; a warning would not.
    """

    level: Literal["ok", "warning", "problem"]
    subject: str
    text: str

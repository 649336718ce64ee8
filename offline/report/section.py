"""The report, and each part of it, is plain JSON."""

from typing import Any

Section = dict[str, Any]

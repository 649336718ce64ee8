"""Tells a host's name or address from what cannot be one, without looking it up."""

import re
from ipaddress import ip_address


def is_host(text: str) -> bool:
    try:
        if ":" in text:
            ip_address(text)
            return True
        return re.fullmatch(rb"[\w.-]+", text.encode("idna")) is not None
    except ValueError:
        return False

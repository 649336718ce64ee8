"""Whether the HTTP server could listen."""

import errno
import socket
from collections.abc import Iterator
from ipaddress import ip_address

from core.config.settings import ServiceConfig
from monitor.check.findings import Finding


def check_port(settings: ServiceConfig, is_running: bool) -> Iterator[Finding]:
    """Try to bind the port. It does not listen, so a service can still start meanwhile."""
    where, is_exposed = f"{settings.host}:{settings.port}", False
    try:
        for family, kind, _, _, address in socket.getaddrinfo(
            settings.host or None, settings.port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        ):
            is_exposed |= not ip_address(address[0]).is_loopback
            with socket.socket(family, kind) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind(address)
    except OSError as error:
        if error.errno == errno.EADDRINUSE and is_running:
            yield Finding("ok", "port", f"{where} is in use, presumably by the running service")
        else:
            text = f"cannot listen on {where} ({error.strerror}); see --host and --port"
            yield Finding("problem", "port", text)
    else:
        yield Finding("ok", "port", f"{where} is free")
    if is_exposed and not (settings.token or settings.token_file):
        yield Finding("warning", "port", "other machines can reach it, and it has no service.token")

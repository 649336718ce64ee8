"""Posts JSON to one receiver. Its address is a secret, so no error repeats it."""

import ssl
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import aiohttp
import msgspec
from yarl import URL

from core.config.receivers import ReceiverConfig
from core.config.secrets import secret
from core.errors import InputError
from core.times import SECOND, duration_ns
from monitor.alerts.payloads import RECEIVER_KINDS

_LONGEST_WAIT = 3600.0  # seconds, whatever Retry-After says
_REFUSALS = (400, 413, 422)
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class DeliveryError(Exception):
    def __init__(self, cause: str, wait: float = 0, is_refusal: bool = False) -> None:
        """`is_refusal` says that the receiver works, but will not take this message."""
        super().__init__(cause)
        self.wait, self.is_refusal = wait, is_refusal


class Endpoint:
    """Owns one receiver's connection settings. Its `Sender` posts through it.

    The settings are checked here, so that a mistake stops the start rather than the first alert.
    """

    def __init__(self, name: str, config: ReceiverConfig) -> None:
        self._name, self._config = name, config
        self._address()
        try:
            self._tls = ssl.create_default_context(cafile=config.ca_file)
        except OSError as error:
            raise InputError(f"receivers.{name}.ca_file cannot be used: {error}") from None

    async def post(self, document: object) -> None:
        try:
            url, headers = self._address()
            timeout = aiohttp.ClientTimeout(duration_ns(self._config.timeout) / SECOND)
            async with (
                aiohttp.ClientSession(timeout=timeout, trust_env=url.host not in _LOOPBACK) as http,
                # A redirect would turn the post into a get, and hand on the token.
                http.post(
                    url,
                    data=msgspec.json.encode(document),
                    headers=headers,
                    ssl=self._tls,
                    allow_redirects=False,
                ) as reply,
            ):
                status, retry_after = reply.status, reply.headers.get("Retry-After", "")
        except InputError as error:
            raise DeliveryError(str(error)) from None
        except aiohttp.ClientConnectorCertificateError:
            raise DeliveryError("its certificate is not trusted; see ca_file") from None
        except TimeoutError:
            raise DeliveryError(f"no answer in {self._config.timeout}") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise DeliveryError(f"the connection failed: {type(error).__name__}") from None
        if not 200 <= status < 300:
            raise DeliveryError(f"HTTP {status}", seconds_to_wait(retry_after), status in _REFUSALS)

    def _address(self) -> tuple[URL, dict[str, str]]:
        config, where = self._config, f"receivers.{self._name}"
        text, token = secret(config.url, config.url_file), secret(config.token, config.token_file)
        try:
            url = URL(str(text).strip())
        except ValueError:
            url = URL()
        if url.scheme not in ("http", "https") or not url.host:
            raise InputError(f"the url of {where} must be one such as https://HOST/PATH")
        if token and (url.user or not (token.isascii() and token.isprintable())):
            raise InputError(f"the token of {where} must be one line, and its url hold no login")
        if not url.path.endswith(path := RECEIVER_KINDS[config.kind].path):
            url = url.with_path(url.path.rstrip("/") + path)
        bearer = {"Authorization": f"Bearer {token}"} if token else {}
        return url, {"Content-Type": "application/json"} | bearer


def seconds_to_wait(retry_after: str) -> float:
    """Read a Retry-After header, which is a number of seconds or a date."""
    if retry_after.strip().isdecimal():
        return min(float(retry_after), _LONGEST_WAIT)
    try:
        when = parsedate_to_datetime(retry_after)
        seconds = (when.replace(tzinfo=when.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
    except (ValueError, OverflowError):
        return 0.0
    return min(max(seconds, 0.0), _LONGEST_WAIT)

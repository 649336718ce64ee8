"""What the consumer and the producers share: settings, errors, topics, and closing in time."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaConsumer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.conn import create_conn
from aiokafka.errors import KafkaError, SaslAuthenticationFailed, UnsupportedSaslMechanismError

from core.config.hosts import is_host
from core.config.kafka import KafkaConfig
from core.config.secrets import secret
from core.errors import InputError
from monitor.kafka.aiokafka_patch import UNWRAPPED

BROKER_ERRORS = (KafkaError, OSError, TimeoutError, InputError)  # the last for a secret's file
REQUEST_SECONDS = 10

_FETCH_BYTES = 8 * 2**20  # the broker sends a larger batch all the same
_ENDED = "it ended the connection; check kafka.tls, kafka.certificate_file and kafka.sasl"


def check_connection(config: KafkaConfig) -> None:
    """Finds the faults that need no broker to show them."""
    check_addresses(config)
    client_options(config)


def check_addresses(config: KafkaConfig) -> None:
    for broker in config.brokers.split(","):
        host, _, port = broker.strip().rpartition(":")
        is_clear = ":" not in host or (host[0], host[-1]) == ("[", "]")
        if not (is_clear and is_host(host.strip("[]")) and port.isdecimal() and int(port) < 2**16):
            shown = broker.rpartition("@")[2]
            raise InputError(f"{shown!r} is not a Kafka address; write it as HOST:PORT alone")


def client_options(config: KafkaConfig) -> dict[str, Any]:
    return {"bootstrap_servers": config.brokers, "client_id": "aftershock"} | _security(config)


def new_consumer(config: KafkaConfig, **options: Any) -> AIOKafkaConsumer:
    """It commits nothing by itself, and creates no topic."""
    consumer = AIOKafkaConsumer(
        **client_options(config),
        enable_auto_commit=False,
        auto_offset_reset="latest" if "group_id" in options else "none",
        isolation_level="read_committed",
        fetch_max_wait_ms=100,  # our other requests queue behind a waiting fetch
        fetch_max_bytes=_FETCH_BYTES,
        key_deserializer=UNWRAPPED,
        **options,
    )
    # Asking for a missing topic by name would create it, with one partition. So ask for all.
    client, update = consumer._client, consumer._client._metadata_update
    client._metadata_update = lambda cluster, _: update(cluster, None)
    return consumer


async def explain(config: KafkaConfig, error: BaseException) -> str:
    """aiokafka says only that it could not bootstrap, so the first broker is asked again."""
    if "Unable to bootstrap" not in str(error):
        return str(error) or "no answer"
    return await refusal(config, config.brokers.split(",")[0]) or _ENDED


async def refusal(config: KafkaConfig, address: str) -> str | None:
    """Why no connection can be made to one broker, if none can."""
    host, _, port = address.strip().rpartition(":")
    try:
        async with asyncio.timeout(REQUEST_SECONDS / 4):
            (await create_conn(host.strip("[]"), int(port), **_security(config))).close()
    except ssl.SSLCertVerificationError as cause:
        return f"its certificate is not trusted: {cause.verify_message}; see kafka.ca_file"
    except SaslAuthenticationFailed:
        return f"it refused the login of {config.username}; check the password"
    except UnsupportedSaslMechanismError:
        return f"it does not offer {config.sasl}"
    except (ConnectionRefusedError, TimeoutError, InputError) as cause:
        return "nothing answers there" if isinstance(cause, OSError) else str(cause)
    except BROKER_ERRORS as cause:
        if isinstance(cause, OSError) and not isinstance(cause, ConnectionError | ssl.SSLError):
            return str(cause)
        return _ENDED
    return None


@asynccontextmanager
async def admin_client(config: KafkaConfig) -> AsyncIterator[AIOKafkaAdminClient]:
    admin = AIOKafkaAdminClient(**client_options(config))
    try:
        async with asyncio.timeout(REQUEST_SECONDS):
            await admin.start()
        yield admin
    finally:
        await close_quietly(admin.close())


async def ensure_topic(config: KafkaConfig, topic: str, partitions: int) -> None:
    """Create the topic if it is missing. Without the right to, leave it to the broker."""
    async with admin_client(config) as admin, asyncio.timeout(REQUEST_SECONDS):
        if topic not in await admin.list_topics():
            # aiokafka does not allow the broker's default replication factor (-1).
            replicas = min(3, len((await admin.describe_cluster())["brokers"]))
            await admin.create_topics([NewTopic(topic, partitions, replicas)])


async def close_quietly(closing: Awaitable[object]) -> None:
    """A client whose broker has gone may fail to close, or never finish."""
    task = asyncio.ensure_future(closing)
    await asyncio.wait([task], timeout=2)
    if not task.cancel():
        with suppress(asyncio.CancelledError, *BROKER_ERRORS):
            task.result()


def _security(config: KafkaConfig) -> dict[str, Any]:
    protocol = "SASL_" * bool(config.sasl) + ("SSL" if config.tls else "PLAINTEXT")
    return {
        "security_protocol": protocol,
        "ssl_context": _tls(config) if config.tls else None,
        "sasl_mechanism": config.sasl or "PLAIN",
        "sasl_plain_username": config.username,
        "sasl_plain_password": secret(config.password, config.password_file),
    }


def _tls(config: KafkaConfig) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
    except OSError as error:
        raise InputError(f"kafka.ca_file, {config.ca_file}, cannot be used: {error}") from None
    if config.certificate_file:
        # With no password at all, OpenSSL would wait for one at the terminal.
        password = secret(config.key_password, config.key_password_file) or ""
        try:
            context.load_cert_chain(config.certificate_file, config.key_file, lambda: password)
        except OSError as error:
            raise InputError(
                f"kafka.certificate_file and its key cannot be used ({error.strerror}); both must "
                "be PEM files, and an encrypted key needs kafka.key_password"
            ) from None
    return context

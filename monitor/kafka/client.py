"""What the consumer and the producers share: settings, errors, topics, and closing in time."""

import asyncio
import re
import ssl
from collections.abc import AsyncIterator, Awaitable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaError, SaslAuthenticationFailed, UnsupportedSaslMechanismError

from core.config.hosts import is_host
from core.config.kafka import KafkaConfig
from core.config.secrets import secret
from core.errors import InputError
from monitor.kafka import aiokafka_internals

BROKER_ERRORS = (KafkaError, OSError, TimeoutError, InputError)  # the last for a secret's file
REQUEST_SECONDS = 10

_FETCH_BYTES = 8 * 2**20  # the broker sends a larger batch all the same
_ENDED = "it ended the connection; check kafka.tls, kafka.certificate_file and kafka.sasl"


def check_connection(config: KafkaConfig) -> None:
    """Raise for a bad address, certificate or password file. No broker is contacted."""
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


class Consumer(AIOKafkaConsumer):  # type: ignore[misc]
    """aiokafka's consumer, set to commit nothing by itself and to create no topic.

    `KafkaSource`, `Membership` and `survey` each make their own. It owns its connections, and an
    admin client if it has had to fall back on one. Read it with `getmany`.
    """

    def __init__(self, config: KafkaConfig, **options: Any) -> None:
        super().__init__(
            **client_options(config),
            enable_auto_commit=False,
            auto_offset_reset="latest" if "group_id" in options else "none",
            isolation_level="read_committed",
            fetch_max_wait_ms=100,  # our other requests queue behind a waiting fetch
            fetch_max_bytes=_FETCH_BYTES,
            **options,
        )
        # The two underscores keep our names apart from any that aiokafka has or gains.
        self.__config = config
        self.__admin: AIOKafkaAdminClient | None = None
        self.__asks_for_all = aiokafka_internals.ask_for_all_topics(self)

    async def start(self) -> None:
        await super().start()
        aiokafka_internals.take_whole_batches(self)

    async def stop(self) -> None:
        try:
            await super().stop()
        finally:
            if self.__admin:
                await self.__admin.close()

    def join_group(self, topics: Sequence[str], listener: ConsumerRebalanceListener) -> None:
        if self.__asks_for_all:
            self.subscribe(topics, listener=listener)
        else:  # a pattern names no topic to the broker, and so creates none
            self.subscribe(pattern=f"({'|'.join(map(re.escape, topics))})$", listener=listener)

    async def partition_counts(self) -> dict[str, int]:
        """Ask for all topics that we may see, other than Kafka's own, and how wide each is."""
        if (counts := await aiokafka_internals.partition_counts(self)) is not None:
            return counts
        topics = await (await self.__admin_client()).describe_topics()
        return {
            topic["topic"]: len(topic["partitions"])
            for topic in topics
            if not topic["error_code"] and not topic["is_internal"]
        }

    async def advertised_addresses(self) -> list[str]:
        """Where the brokers send their clients, whichever address a client first came by."""
        if (addresses := aiokafka_internals.advertised_addresses(self)) is not None:
            return addresses
        cluster = await (await self.__admin_client()).describe_cluster()
        return [f"{broker['host']}:{broker['port']}" for broker in cluster["brokers"]]

    async def __admin_client(self) -> AIOKafkaAdminClient:
        if self.__admin is None:
            self.__admin = AIOKafkaAdminClient(**client_options(self.__config))
            await self.__admin.start()
        return self.__admin


async def explain(config: KafkaConfig, error: BaseException) -> str:
    """The cause of an error, in words for the user.

    When aiokafka cannot connect it does not say why, so the first broker is then tried again.
    """
    if "Unable to bootstrap" not in str(error):
        return str(error) or "no answer"
    return await refusal(config, config.brokers.split(",")[0]) or _ENDED


async def refusal(config: KafkaConfig, address: str) -> str | None:
    """Why no connection can be made to one broker, if none can."""
    try:
        async with asyncio.timeout(REQUEST_SECONDS / 4):
            await _log_in(config, address.strip())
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
    """Wait briefly for a client to close. If its broker has gone, it may fail or never finish."""
    task = asyncio.ensure_future(closing)
    await asyncio.wait([task], timeout=2)
    if not task.cancel():
        with suppress(asyncio.CancelledError, *BROKER_ERRORS):
            task.result()


async def _log_in(config: KafkaConfig, address: str) -> None:
    written, _, port = address.rpartition(":")
    host, security = written.strip("[]"), _security(config)
    if await aiokafka_internals.log_in(host, int(port), security):
        return
    # A plain connection shows a fault of the address or the certificate, and a client any other.
    _, writer = await asyncio.open_connection(host, int(port), ssl=security["ssl_context"])
    writer.transport.abort()
    async with admin_client(config.model_copy(update={"brokers": address})):
        pass


def _security(config: KafkaConfig) -> dict[str, Any]:
    protocol = "SSL" if config.tls else "PLAINTEXT"
    if config.sasl:
        protocol = f"SASL_{protocol}"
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

"""The messages of the derived topic, which take bars, jumps and watermarks between the stages."""

from typing import Annotated

import msgspec

from core.errors import InputError

FORMAT_VERSION = 2  # a reader of version 1 would take no notice of a bar's length

Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
Number = Annotated[int, msgspec.Meta(ge=0, le=100_000)]
Time = Annotated[int, msgspec.Meta(ge=-(2**63) + 1, le=2**63 - 1)]


class Versioned(msgspec.Struct, kw_only=True):
    format_version: int


class Message(Versioned, kw_only=True):
    partition: Number
    partitions: Number  # how many the tick topics have
    lineage: str
    sequence: Count  # of the first event, or of the next to come
    events: list[msgspec.Raw]  # as users send them
    watermark: Time | None  # every bar that ends by then has been sent
    read: Time | None  # on the wall clock: all that was written before then has been applied
    live: bool  # its latest event was fresh on arrival
    heard: list[str]  # the symbols that have had an event since its last message

    @property
    def end(self) -> int:
        return self.sequence + len(self.events)


def decode(text: bytes | str | None) -> Message:
    """Read a worker's message. Raises msgspec's DecodeError if the text is not one.

    A newer format raises InputError, which stops the reader: skipping it would lose its bars.
    """
    try:
        version = msgspec.json.decode(text or b"", type=Versioned).format_version
        if version <= FORMAT_VERSION:
            return msgspec.json.decode(text or b"", type=Message)
    except (UnicodeError, RecursionError) as error:
        raise msgspec.DecodeError(str(error)) from error
    raise InputError(
        f"a worker writes format version {version} to the derived topic, and this release reads "
        f"up to {FORMAT_VERSION}; upgrade the markets process first"
    )

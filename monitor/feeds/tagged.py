"""Reading a vendor whose every message names its type in one field."""

from functools import reduce
from operator import or_

import msgspec

from monitor.feeds.framing import Reader
from monitor.feeds.rows import Row


class Tick(msgspec.Struct, gc=False):
    """One type of a vendor's messages. `row` gives the event that it holds."""

    def row(self) -> Row:
        raise NotImplementedError


def tagged_reader(*ticks: type[Tick]) -> Reader:
    """Read these tagged structs, and ignore every other tag: vendors add new ones unannounced."""
    tags = [tick.__struct_config__.tag for tick in ticks]
    tag_field = str(ticks[0].__struct_config__.tag_field)
    as_tick: msgspec.json.Decoder[Tick] = msgspec.json.Decoder(reduce(or_, ticks), strict=False)
    as_tag = msgspec.json.Decoder(msgspec.defstruct("Tag", [(tag_field, str)]))

    def read(text: bytes) -> Row | None:
        try:
            return as_tick.decode(text).row()
        except msgspec.ValidationError:
            if getattr(as_tag.decode(text), tag_field) in tags:
                raise
            return None

    return read

"""The settings that say how a topic's messages are read."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from core.frozen import Frozen
from core.lengths import read_length

EventType = Literal["return", "bar", "event", "trade", "quote"]
_Name = Annotated[str, Field(min_length=1)]

# What our own format calls each type's numbers, in the order of the columns of `Batch.values`.
NUMBERS = {
    "return": ("value",),
    "bar": ("open", "high", "low", "close", "length"),
    "event": ("mark",),
    "trade": ("price", "size"),
    "quote": ("bid", "ask", "seq"),
}
_NEEDS_ONE_OF = {
    "return": ("value",),
    "bar": ("close",),
    "trade": ("price",),
    "quote": ("bid", "ask"),
}


class FeedConfig(Frozen):
    format: Literal[
        "aftershock", "binance", "coinbase", "polygon", "alpaca", "cryptofeed", "mapped"
    ] = Field("aftershock", description="Whose message format the topic carries")
    symbols: dict[str, _Name] = Field({}, description="Renames: the feed's symbol = ours")
    length: str | None = Field(
        None, description='The length of the bars that do not give their own, such as "1m"'
    )
    fields: dict[str, _Name] = Field(
        {}, description="If mapped: our field = the feed's. Without ts, the record's time is used"
    )
    types: dict[str, EventType] = Field(
        {}, description="If mapped: a value of the feed's type field = our type; others are ignored"
    )
    fixed_type: EventType | None = Field(
        None, description="If mapped: the type of every message, in place of fields.type"
    )
    fixed_symbol: _Name | None = Field(
        None, description="If mapped: the symbol of every message, in place of fields.symbol"
    )

    @field_validator("length")
    @classmethod
    def _readable(cls, length: str | None) -> str | None:
        if length is not None:
            read_length(length)
        return length

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.format == "mapped":
            self._check_type_and_symbol()
            self._check_numbers()
            return self
        for key in ("fields", "types", "fixed_type", "fixed_symbol"):
            if getattr(self, key):
                raise ValueError(f'{key} needs format = "mapped", but the format is {self.format}')
        return self

    def _check_type_and_symbol(self) -> None:
        for name, fixed in (("type", self.fixed_type), ("symbol", self.fixed_symbol)):
            if (name in self.fields) == (fixed is not None):
                raise ValueError(
                    f"give exactly one of fields.{name} (the field that holds a message's {name}) "
                    f"and fixed_{name} (the {name} of every message)"
                )
        if self.fixed_type and self.types:
            raise ValueError("types has no use beside fixed_type; remove one of them")
        if not self.fixed_type and not self.types:
            raise ValueError(
                f"types must say what the values of {self.fields['type']!r} mean, "
                'such as types = { fill = "trade" }'
            )

    def _check_numbers(self) -> None:
        types = [self.fixed_type] if self.fixed_type else list(dict.fromkeys(self.types.values()))
        known = ["type", "symbol", "ts", *(name for type_ in types for name in NUMBERS[type_])]
        for name in self.fields:
            if name not in known:
                raise ValueError(
                    f"fields.{name} is no field of our {' or '.join(types)}; "
                    f"write our field = the feed's, where ours are {', '.join(known)}"
                )
        for type_ in types:
            if (needed := _NEEDS_ONE_OF.get(type_)) and self.fields.keys().isdisjoint(needed):
                raise ValueError(f"a {type_} needs fields.{' or fields.'.join(needed)}")

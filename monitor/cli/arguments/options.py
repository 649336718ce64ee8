"""The options that several commands share.

Each is a type, which a command gives to its parameter. The options that say how to read an
ambiguous file come as a set, through the decorator `reads_history`.
"""

import inspect
from collections.abc import Callable
from datetime import datetime
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

if TYPE_CHECKING:
    from offline.history.hints import Hints

FILES_HELP = "Files, folders or globs of prices, returns, trades, quotes or events."
Files = Annotated[
    list[Path],
    Argument(metavar="FILE...", help=FILES_HELP, show_default=False),
]
ConfigPath = Annotated[
    Path | None, Option("--config", help="The config file; else ./aftershock.toml if it exists.")
]
State = Annotated[Path | None, Option(help="The folder for models and state.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Kafka = Annotated[str | None, Option(metavar="HOST:PORT", help="The Kafka broker.")]
Topics = Annotated[list[str] | None, Option(help="A topic to read; may be repeated.")]
Port = Annotated[int | None, Option(help="The HTTP port; 0 picks a free one.")]
Host = Annotated[str | None, Option(help="The address to bind to; else loopback.")]
Since = Annotated[
    datetime | None, Option(formats=["%Y-%m-%d"], metavar="DATE", help="The first date, in UTC.")
]
Until = Annotated[
    datetime | None, Option(formats=["%Y-%m-%d"], metavar="DATE", help="The last date, in UTC.")
]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same result.")]

# For the commands that fit a model to files and publish nothing.
Start = Annotated[float | None, Option(help="For plain times: when observation began.")]
End = Annotated[float | None, Option(help="For plain times: when it ended.")]
Decay = Annotated[
    str | None, Option(help="Of the Hawkes model: shared, target, pair, or a number.")
]
Components = Annotated[int | None, Option(help="Exponentials in each of its kernels.")]
MarkPower = Annotated[str | None, Option(help="0, 1, another number, estimate, or aic to choose.")]
CoJumps = Annotated[
    str | None, Option(help="auto, none, or groups that jump together, such as SPX+DJI,N225+HSI.")
]
FitMethod = Annotated[
    str | None, Option("--method", help="likelihood, or gmm for the jump-diffusion by moments.")
]
Likelihood = Annotated[str | None, Option(help="For jumps in bars: bar or exact.")]
Detector = Annotated[str | None, Option(help="quantile, fixed, open_to_low, var or lee_mykland.")]
Side = Annotated[str | None, Option(help="Of jumps: down, up or both.")]
VarModel = Annotated[str | None, Option("--var", help="gjr_garch, ewma, historical or caviar.")]


class ClockName(StrEnum):
    TRADING = "trading"
    DATES = "dates"


Clock = Annotated[
    ClockName, Option(help="Trading hours, or the rank of the date as in Kunitomo et al.")
]


def reads_history(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options of `_hints` to a command, and pass their values to it as `hints`."""
    options = inspect.signature(_hints).parameters
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "hints"]

    @wraps(command)
    def with_options(**arguments: Any) -> None:
        hints = _hints(**{name: arguments.pop(name) for name in options})
        command(**arguments, hints=hints)

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *options.values())]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_options


def _hints(
    values: Annotated[
        Literal["prices", "log", "simple", "percent", "log-percent"] | None,
        Option(help="Where a file's header does not say: prices, or which kind of returns."),
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, Option(help="For files with dates such as 01/02/2021.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None,
        Option(help="The decimal mark, for files with numbers such as 1,234."),
    ] = None,
    timezone: Annotated[
        str | None,
        Option(metavar="ZONE", help="For files whose times have no offset; else the market's."),
    ] = None,
    trade_date: Annotated[
        datetime | None,
        Option(formats=["%Y-%m-%d"], metavar="DATE", help="For files with only times of day."),
    ] = None,
    sheet: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A workbook's sheet to read; may be repeated."),
    ] = None,
) -> "Hints":
    from offline.history.hints import Hints

    day = trade_date.date() if trade_date else None
    return Hints(values, date_order, decimal, timezone, day, tuple(sheet or ()))

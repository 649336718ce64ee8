"""The arguments and options that several commands share."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Files = Annotated[
    list[Path],
    Argument(
        metavar="FILE...",
        help="Files of prices, returns, trades, quotes or events.",
        show_default=False,
    ),
]
ConfigPath = Annotated[
    Path | None, Option("--config", help="The config file; else ./aftershock.toml if it exists.")
]
State = Annotated[Path | None, Option(help="The folder for models and state.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Kafka = Annotated[str | None, Option(metavar="HOST:PORT", help="The Kafka broker.")]
Port = Annotated[int | None, Option(help="The HTTP port; 0 picks a free one.")]
Host = Annotated[str | None, Option(help="The address to bind to; else loopback.")]
Since = Annotated[
    datetime | None, Option(formats=["%Y-%m-%d"], metavar="DATE", help="The first date, in UTC.")
]
Until = Annotated[
    datetime | None, Option(formats=["%Y-%m-%d"], metavar="DATE", help="The last date, in UTC.")
]

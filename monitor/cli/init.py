"""aftershock init"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from core.errors import InputError
from monitor.cli.arguments.options import Files, reads_history

if TYPE_CHECKING:
    from offline.history.hints import Hints


@reads_history
def init(
    files: Files,
    config: Annotated[Path, Option(help="Where to write it.")] = Path("aftershock.toml"),
    force: Annotated[bool, Option("--force", help="Replace a config that exists.")] = False,
    *,
    hints: "Hints",
) -> None:
    """Write a commented config for these files."""
    from core.config.file import config_text
    from core.storage.files import write_atomically
    from monitor.cli.arguments.inputs import read_history

    if config.exists() and not force:
        raise InputError(f"{config} exists; pass --force to replace it, or --config for another")
    history = read_history(files, hints, {})
    write_atomically(config, config_text(history.markets, history.assumed).encode())
    print(f"Wrote {config}. Check its markets, then run `aftershock calibrate` on the same files.")

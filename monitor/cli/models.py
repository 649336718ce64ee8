"""aftershock models"""

from typing import Annotated, Any

from typer import Argument, Typer

from core.errors import InputError
from monitor.cli.arguments.options import ConfigPath, Json, State

models = Typer(
    no_args_is_help=True, help="List, show and roll back published models.", rich_markup_mode=None
)

Version = Annotated[int | None, Argument(min=1, metavar="[VERSION]", show_default=False)]


@models.command("list")
def list_models(config: ConfigPath = None, state: State = None, json: Json = False) -> None:
    """List the published models, and say which one the service runs."""
    from core.storage.model_store import ModelStore
    from monitor.cli.arguments.settings import settings
    from monitor.cli.output.console import print_json, print_table

    store = ModelStore(settings(config, state=state).state)
    current, pinned = store.current_version(), store.pinned()
    rows: list[dict[str, Any]] = []
    for version in store.versions():
        rows.append({"version": version, "current": version == current, "held": version == pinned})
        try:
            found = store.load(version)
        except InputError as error:
            rows[-1] |= {"problem": str(error)}
        else:
            about = {"history_end": found.model.history_end, "markets": found.model.names}
            rows[-1] |= {"published": found.time, **about}
    if json:
        print_json({"models": rows})
        return
    print_table(
        ["Model", "Published", "History to", "Markets", "Status"],
        (
            [
                str(row["version"]),
                (row.get("published") or "-")[:16].replace("T", " "),
                row.get("history_end", "-")[:10],
                str(len(row["markets"])) if "markets" in row else "-",
                _status(row),
            ]
            for row in rows
        ),
    )


@models.command()
def show(
    version: Version = None, config: ConfigPath = None, state: State = None, json: Json = False
) -> None:
    """Describe a model; by default the current one."""
    from core.storage.model_store import ModelStore
    from monitor.cli.arguments.settings import settings
    from monitor.cli.output.console import print_json
    from monitor.cli.output.model import describe_model

    store = ModelStore(settings(config, state=state).state)
    found = store.load(version or store.current_version())
    if json:
        print_json(
            {"version": found.version, "published": found.time}
            | found.model.model_dump(mode="json")
        )
    else:
        print(f"Model {found.version}, published {found.time or 'at an unknown time'}")
        describe_model(found.model)


@models.command()
def rollback(
    version: Version = None, config: ConfigPath = None, state: State = None, json: Json = False
) -> None:
    """Go back to a model, by default the one before the current, and hold it until released."""
    from core.storage.model_store import ModelStore
    from monitor.cli.arguments.settings import settings
    from monitor.cli.output.console import print_json

    store = ModelStore(settings(config, state=state).state)
    if version is None:
        current = store.current_version()
        if not (earlier := [other for other in store.versions() if other < current]):
            raise InputError(f"model {current} is the oldest, so there is none to go back to")
        version = earlier[-1]
    store.pin(version)
    if json:
        print_json({"version": version, "held": True})
    else:
        print(f"Model {version} is held until `aftershock models release`, whatever is published.")


@models.command()
def release(config: ConfigPath = None, state: State = None, json: Json = False) -> None:
    """End a rollback, so that the newest model runs again."""
    from core.storage.model_store import ModelStore
    from monitor.cli.arguments.settings import settings
    from monitor.cli.output.console import print_json

    store = ModelStore(settings(config, state=state).state)
    store.release()
    if json:
        print_json({"version": store.current_version(), "held": False})
    else:
        print(f"No model is held, so the newest runs: model {store.current_version()}.")


def _status(row: dict[str, Any]) -> str:
    if "problem" in row:
        return "damaged"
    if row["held"]:
        return "held"
    return "current" if row["current"] else ""

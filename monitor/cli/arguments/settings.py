"""Turns a command's options into its config. Unlike reading history, this imports little."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from core.config.file import DEFAULT_PATH, load_config
from core.config.settings import Config
from core.model import Model
from monitor.cli.output.console import note


def settings(path: Path | None, **options: Any) -> Config:
    """Load the config, overridden by the options. An option of None changes nothing."""
    return load_config(config_in_use(path), given(options))


def service_settings(
    path: Path | None,
    state: Path | None,
    brokers: str | None,
    topics: list[str] | None,
    host: str | None,
    port: int | None,
) -> Config:
    """The config for `run`. `check` uses it too, so that both see the same settings."""
    kafka = {"brokers": brokers, "topics": topics}
    return settings(path, state=state, kafka=kafka, service={"port": port, "host": host})


def config_in_use(path: Path | None) -> Path | None:
    return path or (DEFAULT_PATH if DEFAULT_PATH.exists() else None)


def note_unapplied(config: Config, model: Model) -> None:
    """Name the settings that differ from the model's, since the model's are the ones in force."""
    changed = [
        f"{section}.{key}"
        for section, values in config.method
        for key in sorted(values.model_fields_set)
        if getattr(values, key) != getattr(getattr(model.method, section), key)
    ]
    fitted = model.configs
    changed += [
        f"markets.{name}"
        for name, market in config.markets.items()
        if market != fitted.get(name) and name not in model.left_out
    ]
    if changed:
        note(
            f"The model was fitted without these settings; calibrate to apply: {', '.join(changed)}"
        )


def given(options: Mapping[str, Any]) -> dict[str, Any]:
    nested = {k: given(v) if isinstance(v, Mapping) else v for k, v in options.items()}
    return {key: value for key, value in nested.items() if value not in (None, {})}

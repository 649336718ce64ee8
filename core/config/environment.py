"""The AFTERSHOCK_SECTION__KEY variables, which override the config file."""

import os
from collections.abc import Mapping
from typing import Any

from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from core.config.mistakes import SECTIONS, nearest
from core.config.settings import Config
from core.errors import InputError

_PREFIX = "AFTERSHOCK_"
_NAMES = [f"{_PREFIX}STATE"] + [
    f"{_PREFIX}{section}__{key}".upper()
    for section, kind in SECTIONS.items()
    for key in kind.model_fields
]
_FROM_KUBERNETES = (f"{_PREFIX}SERVICE_HOST", f"{_PREFIX}SERVICE_PORT")  # for a Service of our name


class _Environment(Config, BaseSettings):
    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_nested_delimiter="__")


def read_variables(in_file: Mapping[str, Any]) -> dict[str, Any]:
    """The settings in AFTERSHOCK_ variables, nested and spelt like those in the file."""
    for name, meant in unused_variables().items():
        is_slip = meant and meant.replace("__", "_") == name.upper()
        if "__" in name or (is_slip and name not in _FROM_KUBERNETES):
            hint = f"; did you mean {meant}?" if meant else ""
            raise InputError(f"{name} is no setting{hint}")
    source = EnvSettingsSource(_Environment)
    every = source.env_vars
    for name in _ours():  # one by one, since an error does not say which it was
        source.env_vars = {name.lower(): every[name.lower()]}
        try:
            source()
        except SettingsError:
            raise InputError(
                f"""{name} cannot be read; write a list or table as JSON, such as '["a", "b"]'"""
            ) from None
    source.env_vars = every
    symbols = [n.split("__")[1] for n in _ours() if n.upper().startswith(f"{_PREFIX}MARKETS__")]
    as_typed: dict[str, Any] = {"markets": {symbol: {} for symbol in symbols}}
    return _respelt(_respelt(source(), as_typed), in_file)


def unused_variables() -> dict[str, str | None]:
    """The AFTERSHOCK_ variables that set nothing, each with the nearest name that would."""
    unused: dict[str, str | None] = {}
    for name in _ours():
        section, _, key = name[len(_PREFIX) :].lower().partition("__")
        is_read = section in Config.model_fields and not (section == "state" and key)
        if not is_read and not section.startswith("test_"):
            meant = nearest(name[len(_PREFIX) :], (n.removeprefix(_PREFIX) for n in _NAMES))
            unused[name] = meant and _PREFIX + meant
    return unused


def _ours() -> list[str]:
    return sorted(name for name in os.environ if name.upper().startswith(_PREFIX))


def _respelt(values: Mapping[str, Any], like: Mapping[str, Any]) -> dict[str, Any]:
    """A variable's name is read in lower case, but a symbol or a topic may have capitals."""
    spellings, respelt = {key.lower(): key for key in like}, {}
    for key, value in values.items():
        name = key if key in like else spellings.get(key.lower(), key)
        are_tables = isinstance(value, Mapping) and isinstance(like.get(name), Mapping)
        respelt[name] = _respelt(value, like[name]) if are_tables else value
    return respelt

"""Reading `aftershock.toml` with its environment overrides, and writing a commented one."""

import codecs
import json
import tomllib
from collections.abc import Iterator, Mapping
from datetime import date, time
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from core.config.environment import read_variables
from core.config.markets import MarketConfig
from core.config.mistakes import TABLES, explain_syntax, explain_value
from core.config.secrets import NEVER_IN_THE_CONFIG
from core.config.settings import Config
from core.errors import InputError

DEFAULT_PATH = Path("aftershock.toml")


def load_config(path: Path | None, overrides: Mapping[str, Any] | None = None) -> Config:
    """The file, overridden by AFTERSHOCK_SECTION__KEY variables and then by `overrides`."""
    values = {} if path is None else _read(path)
    _refuse_secrets(path, values)
    environment = read_variables(values)
    try:
        return Config.model_validate(_merged(_merged(values, environment), overrides or {}))
    except ValidationError as error:
        # A misspelt key also shows as a missing one.
        problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        layers = [("the options", overrides or {}), ("the AFTERSHOCK_ variables", environment)]
        where = next((name for name, layer in layers if _holds(layer, problem["loc"])), path)
        shown = f"{where}: " if where and problem["loc"] else ""
        raise InputError(shown + explain_value(problem)) from None


def config_text(markets: Mapping[str, MarketConfig], notes: Mapping[str, str]) -> str:
    """A config for these markets, with every other key at its default in a comment."""
    lines = [
        "# Aftershock's settings. A commented key shows its default.",
        "# AFTERSHOCK_SECTION__KEY in the environment overrides any key.",
        "",
        f"# {Config.model_fields['state'].description}",
        f"# state = {_toml(Config().state)}",
    ]
    for name, market in markets.items():
        lines += ["", f"# {' '.join(notes[name].split())}", f"[markets.{_toml(name)}]"]
        lines += [f"{k} = {_toml(v)}" for k, v in market.model_dump(exclude_unset=True).items()]
    for table, (kind, example) in TABLES.items():
        lines += ["", f"# The keys of [{table}.{example}]:"]
        lines += [f"#   {key}: {f.description}" for key, f in kind.model_fields.items()]
    for section, defaults in Config():
        if isinstance(defaults, BaseModel):
            lines += ["", f"[{section}]", *_commented(defaults)]
    return "\n".join(lines) + "\n"


def _commented(section: BaseModel) -> Iterator[str]:
    for key, field in type(section).model_fields.items():
        yield f"# {field.description}"
        default = getattr(section, key)
        yield f"# {key} =" if default is None else f"# {key} = {_toml(default)}"


def _toml(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, Path | time | date):
        value = str(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _read(path: Path) -> dict[str, Any]:
    try:
        text = _decoded(path, path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; `aftershock init FILE...` writes one") from None
    except OSError as error:
        raise InputError(f"the config, {path}, cannot be read ({error.strerror})") from None
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {explain_syntax(text, str(error))}") from None


def _decoded(path: Path, content: bytes) -> str:
    """Decode the file.

    PowerShell writes UTF-16 with a byte order mark. A code page has no mark, and is not guessed.
    """
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if b"\0" in content and not is_wide:
        raise InputError(f"{path} is not a text file in UTF-8, so it is no config")
    try:
        return content.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(f"line {line} of {path} is not UTF-8; save the file as that") from None


def _refuse_secrets(path: Path | None, values: Mapping[str, Any]) -> None:
    """Refuse a secret in the file, since configs are copied and committed too freely."""
    receivers = values.get("receivers")
    sections = {name: values.get(name) for name in ("kafka", "service")}
    if isinstance(receivers, Mapping):
        sections |= {f"receivers.{name}": section for name, section in receivers.items()}
    for name, section in sections.items():
        for key in NEVER_IN_THE_CONFIG:
            if isinstance(section, Mapping) and key in section:
                variable = f"AFTERSHOCK_{name}.{key}".upper().replace(".", "__")
                raise InputError(
                    f"{path}: {name}.{key} is a secret; set {variable}, or give {key}_file"
                )


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _merged(base[key], value) if both else value
    return merged


def _holds(layer: Any, location: tuple[int | str, ...]) -> bool:
    for key in location:
        if not isinstance(layer, Mapping):
            break
        if key not in layer:
            return False
        layer = layer[key]
    return True

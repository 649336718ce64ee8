"""Secrets, which come from the environment or from files, and are never shown."""

from pathlib import Path

from pydantic import SecretStr

from core.errors import InputError

NEVER_IN_THE_CONFIG = ("password", "key_password", "token")
NEVER_SHOWN = (*NEVER_IN_THE_CONFIG, "url")  # a Slack webhook's address is its key


def secret(value: SecretStr | None, file: Path | None) -> str | None:
    """A file is read each time, so that a secret can be renewed without a restart."""
    if file is None:
        return None if value is None else value.get_secret_value()
    if file.parts[:1] in (("http:",), ("https:",)):
        raise InputError("a key that ends in _file names a file; give an address under url")
    try:
        text = file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"cannot read the secret in {file} ({error.strerror})") from None
    except UnicodeDecodeError:
        raise InputError(f"the secret in {file} is not text in UTF-8") from None
    if not text:
        raise InputError(f"{file} is empty, but should hold a secret")
    return text


def one_source(section: object, *keys: str) -> None:
    for key in keys:
        if (value := getattr(section, key)) is not None:
            if getattr(section, f"{key}_file"):
                raise ValueError(f"give {key} or {key}_file, not both")
            if not value.get_secret_value():
                raise ValueError(f"{key} is empty")

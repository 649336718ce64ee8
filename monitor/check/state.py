"""Whether the service could open its state folder, and what it would resume from."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from core.config.settings import Config
from core.errors import InputError
from core.running.provisional import provisional
from core.storage.checkpoint import (
    Checkpoint,
    DamagedError,
)
from core.storage.checkpoint_store import SingleStore
from core.storage.locks import is_locked
from core.storage.model_store import ModelStore, Published
from core.storage.nightly_status import read_status
from core.times import duration_ns
from core.wording import listed
from monitor.alerts.model_stale import model_stale_alert
from monitor.check.findings import Finding
from monitor.state.mismatches import mismatches

_LOW_BYTES = 500 * 10**6


class State(NamedTuple):
    findings: list[Finding]
    is_in_use: bool = False
    published: Published | None = None
    saved: Checkpoint | None = None


def check_state(config: Config, wall: int) -> State:
    state = State([])
    try:
        state = state._replace(is_in_use=is_locked(config.state / ".service.lock"))
        state.findings.extend(_folder(config.state, state.is_in_use))
    except OSError as error:
        return State([Finding("problem", "state", f"{config.state}: {error.strerror}")])
    try:
        store = ModelStore(config.state)
        state = state._replace(published=store.current_if_any())
        state.findings.extend(_model(config, state.published, wall))
    except (InputError, OSError) as error:
        state.findings.append(Finding("problem", "model", str(error)))
    try:
        saved, findings = _checkpoint(config, state.published)
    except (InputError, OSError) as error:
        saved, findings = None, [Finding("problem", "checkpoint", str(error))]
    return state._replace(saved=saved, findings=state.findings + findings)


def _folder(folder: Path, is_in_use: bool) -> Iterator[Finding]:
    there = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if is_in_use:  # perhaps under another user, so our own rights say nothing
        yield Finding("ok", "state", f"a service is running on {folder}")
    elif not os.access(there, os.W_OK | os.X_OK):
        yield Finding("problem", "state", f"this user cannot write to {there}; see --state")
    else:
        text = "can be written" if there == folder else "does not exist yet, and can be created"
        yield Finding("ok", "state", f"{folder} {text}")
    if (free := shutil.disk_usage(there).free) < _LOW_BYTES:
        yield Finding("warning", "state", f"its disk has only {free // 10**6} MB free")


def _model(config: Config, published: Published | None, wall: int) -> Iterator[Finding]:
    if published is None:
        text = "there is none, so only EWMA VaR and no stress; run `aftershock calibrate FILE...`"
        yield Finding("warning", "model", text)
        return
    model = published.model
    text = f"model {published.version} of {listed(model.names)}, fitted to {model.history_end[:10]}"
    yield Finding("ok", "model", text)
    nightly = None
    with suppress(InputError):  # the next run replaces it
        nightly = read_status(config.state)
    if stale := model_stale_alert(
        None, published, nightly, duration_ns(config.nightly.stale_after), wall
    ):
        yield Finding("warning", "model", f"ModelStale would fire. {stale.summary}")
    for name, weights in config.risk.portfolios.items():
        if lacking := sorted(weights.keys() - set(model.names)):
            text = f"it lacks {listed(lacking)}, so portfolio {name} would have no risk figures"
            yield Finding("warning", "model", text)


def _checkpoint(
    config: Config, published: Published | None
) -> tuple[Checkpoint | None, list[Finding]]:
    store = SingleStore(config.state)
    try:
        saved, has_fallen_back = store.load()
    except DamagedError:
        text = "is damaged, and there is no sound one before it, so the service would not start"
        return None, [Finding("problem", "checkpoint", f"{store.path} {text}")]
    if has_fallen_back:
        text = f"{store.path} is damaged; the one before it would be used"
        found = Finding("warning", "checkpoint", text)
    else:
        text = f"none, so topics are read from the {config.kafka.start} offset"
        found = Finding("ok", "checkpoint", "the service would resume from it" if saved else text)
    running = published or provisional(saved.header.provisional if saved else {}, config)
    unfit = mismatches(config, running, saved) if saved else ()
    return saved, [found, *(Finding("warning", "checkpoint", text) for text in unfit)]

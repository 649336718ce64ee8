"""The model files that `simulate` reads, and the events drawn from them."""

import json
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.stats.co_jumps import Groups, membership
from core.stats.hawkes import HawkesModel
from core.times import TRADING_DAYS_A_YEAR
from offline.causality.comparisons.aci import AciModel, simulate_aci
from offline.hawkes.simulate import simulate_hawkes
from offline.jump_diffusion.document import model_from
from offline.jump_diffusion.model import JumpDiffusion

Drawn = tuple[list[Floats], list[Floats]]


class Process(NamedTuple):
    model: HawkesModel | AciModel | JumpDiffusion
    names: list[str]  # of the markets
    groups: Groups = ()
    step: float = 1 / TRADING_DAYS_A_YEAR  # a jump-diffusion's bar


def read_parameters(path: Path) -> Process:
    """JSON such as `fit --json` prints: `shock` marks an ACI model, `volatility` a diffusion."""
    try:
        given = dict(json.loads(path.read_bytes()))
        if "shock" in given:
            first, second = map(str, given.get("names", range(2)))
            parts = (given.get(name, ()) for name in ("constant", "shock", "persistence"))
            return Process(AciModel(*parts), [first, second])
        diffusion = model_from(given) if "volatility" in given else None
        step = float(given.get("step", 1 / TRADING_DAYS_A_YEAR))
        model = (
            diffusion.arrivals
            if diffusion
            else HawkesModel(
                given.get("baseline_at_knots") or given["baseline"],
                given.get("component_branching") or given["branching"],
                given["decay"],
                marks=given.get("marks"),
                mark_power=given.get("mark_power", 1.0),
                knots=given.get("knots"),
                spillover=given.get("spillover"),
                spillover_decay=given.get("spillover_decay"),
            )
        )
        names = [str(name) for name in given.get("names", range(model.baseline.size))]
        groups = tuple(tuple(map(int, group)) for group in given.get("co_jumps", ()))
    except KeyError as error:
        needed = "baseline, branching and decay"
        if "volatility" in given:
            needed += ", and mean_fall"
        raise InputError(f"{path} must give {needed}; it lacks {error}") from None
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is not a model in JSON: {error}") from error
    if not len(names) == len(set(names)) == model.baseline.size:
        raise InputError(f"{path} must have a different name for each type")
    if diffusion and (groups or not np.isclose(step, 1 / TRADING_DAYS_A_YEAR, rtol=0.5)):
        raise InputError(
            f"{path}: a jump-diffusion has no co_jumps, and its file has a row a day, so step must "
            "be about 1/252; `simulate_jump_diffusion` in Python takes any"
        )
    markets = len(names) - len(groups)
    if any(not 0 <= member < markets for group in groups for member in group):
        raise InputError(f"{path}: co_jumps must hold the positions of the types that come first")
    return Process(diffusion or model, names[:markets], groups, step)


def draw(process: Process, end: float, seed: int) -> Drawn:
    """Draw events from the process. A co-jump becomes an event of each of its members."""
    model, groups = process.model, process.groups
    assert not isinstance(model, JumpDiffusion)
    if isinstance(model, AciModel):
        times = simulate_aci(model, end, seed=seed)
        return times, [np.ones(part.size) for part in times]
    drawn = simulate_hawkes(model, end, seed=seed)
    members = membership(len(drawn[0]) - len(groups), groups)
    times, marks = (
        [np.concatenate(list(compress(part, row))) for row in members] for part in drawn
    )
    return times, marks

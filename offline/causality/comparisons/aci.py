"""The bivariate autoregressive conditional intensity model, ACI(1,1) (Kwok, section 3.3)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from core.arrays import Floats, Ints, kernel
from core.errors import InputError

PARAMETERS = 10
_EXPLODED = 30.0  # a state beyond this is no intensity that data could show
_MAX_EVENTS = 50_000_000


class AciModel:
    """Type i has the intensity exp(constant[i] + state[i]), which changes only at events.

    At an event of type j, with surprise = 1 - the integral of j's intensity since its last event,

        state = shock[:, j] * surprise + persistence @ state

    Both matrices are [target, source].
    """

    def __init__(self, constant: ArrayLike, shock: ArrayLike, persistence: ArrayLike) -> None:
        parts = [np.array(part, float) for part in (constant, shock, persistence)]
        if [part.shape for part in parts] != [(2,), (2, 2), (2, 2)]:
            raise InputError("constant must have 2 entries, and shock and persistence 2 by 2")
        self.constant, self.shock, self.persistence = parts
        if not np.all(np.isfinite(flat(self))):
            raise InputError("the parameters of an ACI model must be finite")

    @property
    def spectral_radius(self) -> float:
        """The spectral radius of `persistence`. The process is stationary when this is below 1."""
        return float(np.abs(np.linalg.eigvals(self.persistence)).max())

    def __repr__(self) -> str:
        return f"AciModel({', '.join(f'{k}={v.round(4).tolist()}' for k, v in vars(self).items())})"


class Filtered(NamedTuple):
    """Rows are the stretches that end at each event, and then at the end of the window."""

    log_likelihood: float
    score: Floats
    intensity: Floats  # [row, type]
    slopes: Floats  # [parameter, event], of the log intensity of the event's type


def flat(model: AciModel) -> Floats:
    return np.concatenate([model.constant, model.shock.ravel(), model.persistence.ravel()])


def from_flat(values: Floats) -> AciModel:
    return AciModel(values[:2], values[2:6].reshape(2, 2), values[6:].reshape(2, 2))


def simulate_aci(model: AciModel, end: float, *, seed: int) -> list[Floats]:
    """Draw the sorted times of both types from 0 to `end`, starting from a state of zero."""
    if not 0 < end < np.inf:
        raise InputError(f"end must be a positive time, not {end}")
    if model.spectral_radius >= 1:
        raise InputError(
            f"the model is not stationary (spectral radius {model.spectral_radius:.3f})"
        )
    size = 100 + 2 * np.exp(model.constant).sum() * end
    while size <= _MAX_EVENTS:
        waits = np.random.default_rng(seed).exponential(size=(int(size), 2))
        times, kind = _draw(flat(model), waits)
        if times[-1] > end:
            return [times[(kind == i) & (times <= end)] for i in range(2)]
        size *= 4
    raise InputError(f"this would make over {_MAX_EVENTS} events; choose an earlier end")


@kernel
def _draw(values: Floats, waits: Floats) -> tuple[Floats, Ints]:
    """Between events the intensities are constant, so the next event is the earlier of two."""
    times, kind = np.empty(waits.shape[0]), np.empty(waits.shape[0], np.int64)
    state, used, now = np.zeros(2), np.zeros(2), 0.0
    for n in range(times.size):
        first, second = np.exp(values[0] + state[0]), np.exp(values[1] + state[1])
        j = int(waits[n, 1] / second < waits[n, 0] / first)
        wait = waits[n, j] / (second if j else first)
        now, used[0], used[1] = now + wait, used[0] + first * wait, used[1] + second * wait
        _step(values, state, j, 1 - used[j])
        times[n], kind[n], used[j] = now, j, 0.0
    return times, kind


@kernel
def _step(values: Floats, state: Floats, j: int, surprise: float) -> None:
    state[0], state[1] = (
        values[2 + j] * surprise + values[6] * state[0] + values[7] * state[1],
        values[4 + j] * surprise + values[8] * state[0] + values[9] * state[1],
    )


@kernel
def run_filter(values: Floats, times: Floats, kind: Ints, end: float) -> Filtered:
    """The likelihood and its slopes in one pass. Events at one time do not affect each other."""
    size = times.size
    score, intensity = np.zeros(PARAMETERS), np.zeros((size + 1, 2))
    slopes = np.zeros((PARAMETERS, size))
    state, used, known = np.zeros(2), np.zeros(2), np.zeros(2)
    state_by, used_by = np.zeros((2, PARAMETERS)), np.zeros((2, PARAMETERS))
    known_by = np.zeros((2, PARAMETERS))
    value = last = 0.0
    for n in range(size + 1):
        now = times[n] if n < size else end
        for i in range(2):
            if now > last or n == 0:
                known[i] = values[i] + state[i]
                for p in range(PARAMETERS):
                    known_by[i, p] = state_by[i, p] + (p == i)
            if not abs(state[i]) < _EXPLODED:
                return Filtered(-np.inf, score, intensity, slopes)
            intensity[n, i] = np.exp(known[i])
            spent = intensity[n, i] * (now - last)
            used[i], value = used[i] + spent, value - spent
            for p in range(PARAMETERS):
                used_by[i, p] += spent * known_by[i, p]
                score[p] -= spent * known_by[i, p]
        if n == size:
            break
        j = kind[n]
        value += known[j]
        for p in range(PARAMETERS):
            slopes[p, n] = known_by[j, p]
            score[p] += known_by[j, p]
            _step(values, state_by[:, p], j, -used_by[j, p])
            used_by[j, p] = 0.0
        for i in range(2):
            state_by[i, 2 + 2 * i + j] += 1 - used[j]
            state_by[i, 6 + 2 * i] += state[0]
            state_by[i, 7 + 2 * i] += state[1]
        _step(values, state, j, 1 - used[j])
        used[j], last = 0.0, now
    return Filtered(value, score, intensity, slopes)

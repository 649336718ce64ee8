"""Parameters of the multivariate marked Hawkes process."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from core.arrays import Floats
from core.errors import InputError

SPREAD_ABOVE = 2.001  # a decay, per bar, past which a kernel says only that the next bar is at risk


class HawkesModel:
    """A Hawkes process with exponential components. The intensity of type i is

        baseline[i] + sum over sources j, components k and earlier events l of type j of
            component_branching[i, j, k] * decay[i, j, k] * mark_l ** mark_power
            * exp(-decay[i, j, k] * (t - t_l))

    `branching` is given as [target, source] or [target, source, component]. `decay` is a number,
    one number for each component, or a full array. `marks` holds a sample of marks for each type,
    which stands for their distribution; without it every mark is 1.

    With `knots` this is Bowsher's generalised model. Time is then trading time, cut into sessions
    as long as the last knot. `baseline` is given as [type, knot], and is linear between knots. At
    each open, every component restarts at `spillover` times its closing level, and that part
    decays at `spillover_decay`. By default they are 1 and `decay`, so a night changes nothing.

    `volatility_share` is the share of each baseline that moves in proportion to a GARCH filter's
    chance of a jump. Calibration sets it. With no filter to follow, it stays at its mean.

    >>> HawkesModel(baseline=[0.5], branching=[[0.5]], decay=2.0).mean_intensity
    array([1.])
    """

    def __init__(
        self,
        baseline: ArrayLike,
        branching: ArrayLike,
        decay: ArrayLike,
        *,
        marks: Sequence[ArrayLike] | None = None,
        mark_power: float = 1.0,
        knots: ArrayLike | None = None,
        spillover: ArrayLike | None = None,
        spillover_decay: ArrayLike | None = None,
        volatility_share: ArrayLike | None = None,
    ) -> None:
        self.baseline = _frozen("baseline", baseline)
        self.knots = None if knots is None else checked_knots(knots)
        self.baseline_at_knots = self.baseline[..., None]
        if self.knots is not None:
            if self.baseline.shape[1:] != self.knots.shape:
                raise InputError(f"with {self.knots.size} knots, baseline must be [type, knot]")
            self.baseline_at_knots = self.baseline
            self.baseline = _frozen("baseline", self.baseline @ knot_shares(self.knots))
        elif spillover is not None or spillover_decay is not None:
            raise InputError("spillover needs knots, which give the length of a session")
        types = self.baseline.size
        weights = _frozen("branching", branching)
        if self.baseline.ndim != 1 or weights.shape[:2] != (types, types) or weights.ndim > 3:
            raise InputError(
                f"baseline has shape {self.baseline.shape} and branching {weights.shape}: give one "
                "baseline for each type, and branching as [target, source] or "
                "[target, source, component]"
            )
        self.component_branching = weights.reshape(types, types, -1)
        shape = self.component_branching.shape
        self.decay = _for_every_kernel("decay", decay, shape)
        self.spillover = _for_every_kernel(
            "spillover", 1 if spillover is None else spillover, shape
        )
        self.spillover_decay = _for_every_kernel(
            "spillover_decay", decay if spillover_decay is None else spillover_decay, shape
        )
        if min(self.decay.min(), self.spillover_decay.min()) == 0:
            raise InputError("a decay must be positive")
        self.volatility_share = _frozen(
            "volatility_share", np.zeros(types) if volatility_share is None else volatility_share
        )
        if self.volatility_share.shape != (types,) or self.volatility_share.max() > 1:
            raise InputError(f"volatility_share must hold {types} numbers from 0 to 1")
        self.mark_power = float(_frozen("mark_power", mark_power))
        samples = [[1.0]] * types if marks is None else marks
        self.marks = tuple(_frozen("marks", sample).ravel() for sample in samples)
        if len(self.marks) != types or any(m.size == 0 or m.min() == 0 for m in self.marks):
            raise InputError(f"marks must hold a sample of positive numbers for all {types} types")

    @property
    def branching(self) -> Floats:
        """Direct offspring per unit of mark impact, as [target, source], over all components."""
        return np.asarray(self.component_branching.sum(axis=2))

    @property
    def mean_offspring(self) -> Floats:
        """Direct offspring of an average event, as [target, source]."""
        impact: Floats = np.array([np.mean(m**self.mark_power) for m in self.marks])
        return self.branching * impact

    @cached_property
    def spectral_radius(self) -> float:
        """The process is stationary when this is below 1."""
        return float(np.abs(np.linalg.eigvals(self.mean_offspring)).max())

    @property
    def mean_intensity(self) -> Floats:
        """Each type's stationary rate, were there no nights; infinite if there is none."""
        if self.spectral_radius >= 1:
            return np.full(self.baseline.size, np.inf)
        identity = np.eye(self.baseline.size)
        return np.asarray(np.linalg.solve(identity - self.mean_offspring, self.baseline), float)

    def thinned(self, shares: Floats) -> "HawkesModel":
        """With each type's intensity multiplied by its share."""
        by_session = self.knots is not None
        return HawkesModel(
            shares[:, None] * self.baseline_at_knots if by_session else shares * self.baseline,
            shares[:, None, None] * self.component_branching,
            self.decay,
            marks=self.marks,
            mark_power=self.mark_power,
            knots=self.knots,
            spillover=self.spillover if by_session else None,
            spillover_decay=self.spillover_decay if by_session else None,
            volatility_share=self.volatility_share,
        )

    def __repr__(self) -> str:
        types, _, components = self.decay.shape
        return f"HawkesModel({types=}, {components=}, spectral_radius={self.spectral_radius:.3f})"


def checked_knots(knots: ArrayLike) -> Floats:
    array = _frozen("knots", knots)
    if array.ndim != 1 or array.size < 2 or array[0] != 0 or np.any(np.diff(array) <= 0):
        raise InputError("knots must rise from 0, the open, to the length of a session")
    return array


def knot_shares(knots: Floats) -> Floats:
    """The weight of each knot in a session's mean."""
    widths = np.diff(knots)
    return np.asarray((np.r_[0, widths] + np.r_[widths, 0]) / 2 / knots[-1])


def equal_bins(sample: Floats, bins: int) -> Floats:
    """Stand in for a sample by the means of its `bins` equally likely slices, keeping its mean."""
    cumulative = np.concatenate([[0.0], np.cumsum(np.sort(sample))])
    edges = np.linspace(0, sample.size, bins + 1)
    sums = np.diff(np.interp(edges, np.arange(sample.size + 1), cumulative))
    return np.asarray(sums * bins / sample.size)


def _frozen(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers in rows of equal length") from error
    if not np.all(np.isfinite(array) & (array >= 0)):
        raise InputError(f"{name} must be finite and not negative")
    array.flags.writeable = False
    return array


def _for_every_kernel(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = _frozen(name, values)
    try:
        return np.broadcast_to(array[:, :, None] if array.ndim == 2 else array, shape)
    except ValueError as error:
        raise InputError(
            f"{name} has shape {array.shape}, which does not fit branching of shape {shape}"
        ) from error

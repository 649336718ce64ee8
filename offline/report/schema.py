"""The shape of the nightly report, which is also the shape of its JSON file.

A `Report` holds sections. Each section is a typed dictionary of plain JSON values, so a report
that was just made and one that was read from a file are alike. A number that could not be worked
out is None. Times are RFC 3339 text.
"""

from typing import Literal, NotRequired, TypedDict

from msgspec import UNSET, Struct, UnsetType

from core.storage.nightly_status import Outcome

Status = Literal["refitted", "kept", "left out"]
Group = Literal["system", "link", "baseline", "threshold", "detail"]
Interval = list[float | None]  # an estimate, and the low and high ends of its 95% interval


class ComparisonRow(TypedDict):
    subject: str
    market: str | None  # None for all markets together
    data: str
    rows: int
    excess_loss: float
    p_value: float | None
    is_worse: bool


class GateSection(TypedDict):
    objections: list[str]
    tolerance: float | None  # None if the run was forced
    unseen_after: str | None
    rival_model: int | None
    comparisons: list[ComparisonRow]


class Residuals(TypedDict):
    name: str
    count: int
    mean: float | None
    p_values: dict[str, float | None]
    expected: list[float]  # the points of the QQ plot
    observed: list[float]


class ActivitySection(TypedDict):
    components: int
    branching_ratio: float
    residuals: list[Residuals]


class QualitySection(TypedDict):
    data: str
    rows: int
    first: str
    last: str
    silent_days: float
    late: int
    unusable: int
    bad_bars: list[str]
    jumps: NotRequired[int]  # only for a market that has a model
    odd_ticks: NotRequired[dict[str, int]]
    bars: NotRequired[int]  # this and the rest, only for a market that has bars
    gaps: NotRequired[int]
    outside_hours: NotRequired[int]
    unchanged: NotRequired[int]
    largest_return: NotRequired[float | None]
    largest_at: NotRequired[str | None]


class VarRow(TypedDict):
    level: float
    bars: int
    breaches: int
    zone: str
    kupiec_p_value: float | None
    christoffersen_p_value: float | None


class MarketDetails(TypedDict, total=False):
    activity: ActivitySection
    quality: QualitySection
    var: list[VarRow]


class MarketSection(MarketDetails):
    name: str
    status: Status
    reason: str | None  # why it was not refitted
    assumed: str | None  # the settings that were guessed from its data


class LinkRow(TypedDict):
    source: str
    target: str
    verdict: str
    q_value: float | None
    hours_overlap: bool | None
    effect: float | None
    statistic: float | None
    p_value: float | None


class NetworkSection(TypedDict):
    test: str
    false_discovery: float
    untested_markets: int
    connectedness: float | None
    links: list[LinkRow]  # the most significant first


class ParameterRow(TypedDict):
    name: str
    group: Group
    estimate: float
    low: float | None
    high: float | None
    previous: float | None  # in the model that was in use


class StressLine(TypedDict):
    name: str
    stress: list[float | None]
    fires_above: float


class StressSection(TypedDict):
    time: list[str]
    is_intraday: bool
    system: StressLine
    markets: list[StressLine]
    high_at_end: dict[str, float]


class SpectrumSection(TypedDict):
    frequencies: list[float]
    power: dict[str, list[float]]


class FitSection(TypedDict):
    history_start: str
    history_end: str
    log_likelihood: float | None
    notes: list[str]
    types: list[str]
    has_co_jumps: bool
    branching_ratio: float
    follows_volatility: bool
    offspring: list[list[float]]  # [target][source]
    parameters: list[ParameterRow]
    stress: StressSection
    residuals: list[Residuals]
    spectrum: SpectrumSection | None


class RejectedRow(TypedDict):
    reason: str
    kept: int
    last_day: int
    latest: str


class GmmTest(TypedDict):
    null: NotRequired[str]  # only of a Wald test
    statistic: float | None
    p_value: float | None


class GmmEstimate(TypedDict):
    name: str
    estimate: float | None
    standard_error: float | None


class GmmComparison(TypedDict):
    name: str
    likelihood: Interval | None
    gmm: Interval | None


class GmmSection(TypedDict):
    """In the JSON, it also has the other keys that `aftershock fit --method gmm` prints."""

    j_test: GmmTest
    warnings: list[str]
    candidate: str  # the method by which the candidate was fitted
    left_out: dict[str, str]
    estimates: list[GmmEstimate]
    compared: list[GmmComparison]
    resamples: int
    wald_tests: list[GmmTest]


class DriftPoint(TypedDict):
    date: str
    model: int | None  # None for a candidate that was refused
    values: dict[str, Interval]


class Heading(Struct):
    """What a run decided. It is known before any section is worked out."""

    date: str  # of the latest data
    written: str
    inputs: str  # a hash of the data and the settings
    outcome: Outcome
    message: str
    model: int | None  # the version that the run published


class Report(Heading, kw_only=True):
    """One nightly run's results. `nightly.document` makes it, and `files` stores it."""

    changes: list[str] = []
    attention: list[str] = []
    lacks: list[str] = []  # the sections that failed
    current_model: int | None  # the version that was in use before the run
    gate: GateSection
    markets: list[MarketSection]
    network: NetworkSection | None
    fit: FitSection | None
    rejected: list[RejectedRow]
    gmm: GmmSection | UnsetType | None = UNSET  # unset if not asked for, and None if it failed
    drift: list[DriftPoint] = []

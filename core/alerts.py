"""An alert, as it is logged, sent and stored."""

from typing import Literal

from core.frozen import Frozen

AlertName = Literal["JumpCluster", "Contagion", "SystemStress", "VarBreachCluster", "ActivityBurst"]

SYSTEM = "all"  # the market of an alert about all markets together


class Alert(Frozen):
    """One end of an episode. Its firing and its resolving record share an id."""

    id: str
    name: AlertName
    market: str
    status: Literal["firing", "resolved"]
    time: str
    severity: Literal["warning", "critical"]
    summary: str
    source: str | None = None
    started: str
    value: float
    threshold: float

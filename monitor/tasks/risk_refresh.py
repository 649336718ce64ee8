"""Works the risk figures out in another thread, from a copy of the state."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from core.config.risk import FEWEST_PATHS, RiskConfig
from core.engine.output import SimulationStart
from core.errors import InputError
from core.risk.assessment import Assessment, assess
from core.risk.scenarios import Scenarios
from core.risk.what_if import Response, read_shocks, what_if
from core.storage.model_store import Published
from core.times import SECOND, duration_ns
from monitor.pipeline import Pipeline

log = logging.getLogger("aftershock")

_Result = TypeVar("_Result")

_REST = 3  # times as long as it worked, so that it takes at most a quarter of a core


class RiskRefresh:
    """Owns the latest risk figures, and only reads the pipeline.

    `PipelineService` runs it as a task, and the web server asks it for what-ifs.
    """

    def __init__(self, pipeline: Pipeline, settings: RiskConfig) -> None:
        self._pipeline, self._settings = pipeline, settings
        self._prepared: tuple[Published, Scenarios] | None = None
        self._turn, self._stopped = threading.Lock(), threading.Event()
        self._refresh = duration_ns(settings.refresh) / SECOND
        self.problem = "they are being worked out" if self._refresh else 'risk.refresh is "0s"'
        self.latest: Assessment | None = None
        self.is_busy = False

    async def run(self) -> None:
        """Renew the figures until cancelled. Figures that cannot be renewed are withdrawn."""
        pipeline, seen = self._pipeline, None
        try:
            while self._refresh:
                began, published = time.monotonic(), pipeline.published
                start = pipeline.simulation_start(time.time_ns())
                arrays = (start.bar_start, start.accrued, start.traces, start.by_type, *start.day)
                state = (published.fingerprint, start.waiting, *(a.tobytes() for a in arrays))
                if state != seen or self.latest is None:
                    await self._renew(published, start)
                else:  # every market is closed
                    scope = self.latest.scope._replace(ts=start.ts)
                    self.latest = self.latest._replace(scope=scope)
                seen, worked = state, time.monotonic() - began
                await asyncio.sleep(max(self._refresh - worked, _REST * worked))
            await asyncio.Event().wait()
        finally:
            self._stopped.set()

    async def what_if(self, texts: Sequence[str], paths: str | None = None) -> Response:
        """Simulate shocks such as SPX=-7%. Fewer paths give a rougher answer sooner."""
        settings = self._settings
        if paths is not None:
            if not (paths.isdecimal() and len(paths) < 10 and int(paths) >= FEWEST_PATHS):
                raise InputError(f"paths must be a whole number from {FEWEST_PATHS}")
            settings = settings.model_copy(update={"paths": min(int(paths), settings.paths)})
        published, start = (
            self._pipeline.published,
            self._pipeline.simulation_start(time.time_ns()),
        )
        shocks, self.is_busy = read_shocks(texts, published.model), True
        try:
            return await self._in_thread(
                published, lambda s: what_if(s, start, settings, shocks, self._check)
            )
        finally:
            self.is_busy = False

    async def _renew(self, published: Published, start: SimulationStart) -> None:
        before = self.latest
        try:
            found = await self._in_thread(
                published, lambda s: assess(s, start, self._settings, self._check)
            )
        except Exception as error:
            problem = str(error) if isinstance(error, InputError) else repr(error)
            if problem != self.problem and not all(start.waiting):
                log.error("there are no risk figures: %s", problem)
            self.latest, self.problem = None, problem
            return
        self.latest, self.problem = found, ""
        for name in found.scope.unvalued.keys() - (before.scope.unvalued if before else {}):
            log.warning("portfolio %s has no risk figures; %s", name, found.scope.unvalued[name])

    async def _in_thread(
        self, published: Published, work: Callable[[Scenarios], _Result]
    ) -> _Result:
        if published.model.is_provisional:
            raise InputError("there is no model yet")

        def prepared_work() -> _Result:
            with self._turn:
                if self._prepared is None or self._prepared[0] is not published:
                    self._prepared = published, Scenarios(published.model, published.history)
                return work(self._prepared[1])

        return await asyncio.to_thread(prepared_work)

    def _check(self) -> None:
        if self._stopped.is_set():
            raise InputError("the service is stopping")

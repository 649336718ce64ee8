"""`run` and `run --role markets`: the service that has all the markets, and the dashboard."""

import asyncio
import logging
import time
from collections.abc import Sequence
from dataclasses import replace

from aiohttp import web

from core.calendars.sessions import calendar_warnings
from core.config.settings import Config
from core.errors import InputError
from core.storage.archive.layout import Archive
from core.storage.checkpoint_store import SingleStore
from core.storage.model_store import Published
from core.storage.nightly_status import NightlyStatus, read_status, status_path
from core.times import DAY, SECOND
from core.wording import listed
from monitor.ingest.source import Delivery, Partition, Source, now
from monitor.kafka.committer import Committer
from monitor.pipeline import Pipeline
from monitor.service import Service
from monitor.state.resume import load_and_warm
from monitor.tasks.lifecycle import POLL_SECONDS, Job, is_set_within
from monitor.tasks.nightly_launcher import launch_nightly
from monitor.tasks.risk_refresh import RiskRefresh
from monitor.tasks.stage_runner import StageRunner
from monitor.view import Readiness, ServiceView
from monitor.web.server import application

log = logging.getLogger("aftershock")

_BACKLOG_SECONDS = 120


class PipelineService(Service):
    """Owns the pipeline, the last nightly run's status and the risk figures.

    The `run` and `demo` commands start it, and the web server calls `view` and `readiness`.
    """

    def __init__(
        self,
        config: Config,
        pipeline: Pipeline,
        source: Source,
        nightly_command: Sequence[str] = (),
        *,
        is_model_superseded: bool = False,
    ) -> None:
        """`is_model_superseded` says that the pipeline resumed under an outdated model."""
        super().__init__(config, source)
        self._pipeline, self._is_model_superseded = pipeline, is_model_superseded
        self._nightly_command = nightly_command
        self._nightly: NightlyStatus | None = None
        state = config.state
        self._runner = StageRunner(config, pipeline, SingleStore(state), Archive(state))
        self._risk = RiskRefresh(pipeline, config.risk)
        self._committer = Committer(config.kafka, lambda: self._runner.saver.offsets)

    def application(self) -> web.Application:
        return application(self.view, self.readiness, self._risk, self._config)

    def view(self) -> ServiceView:
        return replace(
            self._pipeline.view(time.time_ns()),
            feed_problem=self._feed_problem,
            feed_notice=self._source.notice or self._split_notice,
            waiting_for_model=self.waiting_for_model,
            nightly=self._nightly,
            risk=self._risk.latest,
            risk_problem=self._risk.problem,
        )

    def readiness(self) -> Readiness:
        outage = self._pipeline.feeds.outage
        problem = self._feed_problem or (outage.summary if outage else None)
        return Readiness(problem, [self._source.notice, self._split_notice, self.waiting_for_model])

    @property
    def waiting_for_model(self) -> str | None:
        """What it will take to get a model, while there is none."""
        if not self._pipeline.published.model.is_provisional:
            return None
        config = self._config
        start = (
            "there is no model yet, so there is only EWMA VaR. Run `aftershock calibrate FILE...`"
        )
        if not config.archive.enabled:
            return start
        at = config.nightly.at
        when = "`aftershock nightly`" if at is None else f"the nightly run at {at:%H:%M}"
        last = f". The last run said: {self._nightly.message}" if self._nightly else ""
        needs = f"{config.calibration.min_bars} returns and {config.calibration.min_jumps} jumps"
        return f"{start}, or {when} will fit one once the archive has {needs} of a market{last}"

    @property
    def _feed_problem(self) -> str | None:
        return self._source.problem or self._pipeline.intake.problem

    @property
    def _split_notice(self) -> str | None:
        if not (names := self._pipeline.intake.split_symbols):
            return None
        return f"the bars of {listed(names)} may be wrong, since their ticks come on two partitions"

    @property
    def _runners(self) -> Sequence[StageRunner]:
        return [self._runner]

    @property
    def _model_version(self) -> int:
        return self._pipeline.published.version

    @property
    def _is_commit_due(self) -> bool:
        return bool(self._config.kafka.group) and self._committer.is_behind

    async def _start(self) -> Sequence[Job]:
        await self._runner.save()  # so that a restart knows the model
        self._runner.start()
        jobs: list[Job] = [self._watch_clock, self._watch_calendars, self._watch_nightly]
        if self._config.kafka.group:
            jobs.append(self._committer.run)
        if self._config.nightly.at is not None and self._nightly_command:
            jobs.append(self._launch_nightly)
        return [*jobs, self._risk.run]

    async def _poll(self, paused: set[Partition]) -> Sequence[tuple[StageRunner, Delivery]]:
        return [(self._runner, await self._read(paused))]

    async def _finish(self) -> None:
        await self._runner.saver.save(has_stopped=True)

    def _may_swap(self) -> bool:
        """After a crash, the old model reads the backlog first; see `model_to_resume`."""
        return not self._is_model_superseded or self._pipeline.has_read_backlog

    async def _swap(self, published: Published) -> None:
        """Events go on flowing through the old model while another thread warms the new one up."""
        warm = await asyncio.to_thread(load_and_warm, self._config, published)
        warm = await asyncio.to_thread(warm.caught_up, self._pipeline.backlog_for(warm, now()))
        self._pipeline.swap(warm, now())
        # Until that is saved, a crash would bring back the old model, whose alerts may differ.
        with self._pipeline.outbox.paused():
            await self._runner.save()

    async def _watch_clock(self) -> None:
        while not await is_set_within(self._stopping, POLL_SECONDS):
            self._pipeline.check_feed(now())
            self._pipeline.check_age(self._nightly, time.time_ns())

    async def _watch_calendars(self) -> None:
        while True:
            markets = self._pipeline.published.model.configs
            for warning in calendar_warnings(markets, time.time_ns()):
                log.warning("%s", warning)
            await asyncio.sleep(DAY / SECOND)

    async def _watch_nightly(self) -> None:
        path, seen = status_path(self._config.state), None
        while True:
            try:
                if seen != (seen := (await asyncio.to_thread(path.stat)).st_mtime_ns):
                    self._nightly = await asyncio.to_thread(read_status, self._config.state)
            except InputError as error:
                log.error("%s", error)
            except OSError:
                seen = None
            await asyncio.sleep(POLL_SECONDS / 2)

    async def _launch_nightly(self) -> None:
        settings, command = self._config.nightly, self._nightly_command
        await launch_nightly(settings, command, lambda: self._nightly, self._archive_backlog)

    async def _archive_backlog(self) -> None:
        """Waits, though not for ever, until the backlog has been read and filed."""
        deadline, is_read = time.monotonic() + _BACKLOG_SECONDS, not self._source.problem
        while time.monotonic() < deadline:
            await asyncio.sleep(2 * self._pipeline.intake.merger.patience_seconds + 0.1)
            if is_read:
                break
            is_read = not self._source.problem
        await self._runner.saver.save()

"""aftershock compile"""


def precompile() -> None:
    """Compile the kernels ahead, as for an image that will be read-only."""
    import logging
    from math import inf

    from core.config.risk import RiskConfig
    from core.config.settings import Config
    from core.risk.assessment import assess
    from core.risk.scenarios import Scenarios
    from core.running.provisional import provisional
    from core.running.warm_start import warm_start
    from core.storage.checkpoint_store import Resumed
    from core.storage.model_store import Published
    from core.times import LATEST
    from monitor.cli.demo_data import crisis_of_2008, simulated_ticks
    from monitor.cli.output.console import working
    from monitor.feeds.decoder import encode
    from monitor.ingest.source import Delivery, Partition, Records, now
    from monitor.pipeline import Pipeline
    from monitor.state.rehearsal import rehearse_session
    from offline.calibration.calibrate import calibrate

    logging.getLogger("aftershock").disabled = True  # the samples raise alerts
    config, partition = Config(), Partition("history", 0)
    with working("Compiling the kernels"):
        for show in (crisis_of_2008(), simulated_ticks()):
            fitted = calibrate(show.history, show.method, until=show.split - 1)
            events = show.history.between(show.split, LATEST).events.take(slice(5_000))
            records = Records(list(encode(events, list(show.history.markets))))
            for model in (provisional({}, config), Published(1, fitted.model, fitted.recent, "")):
                # A horizon of many bars is forecast by kernels of its own.
                warm = warm_start(model, model.history, ("1d", "60d"))
                rehearse_session(warm.engine)
                pipeline = Pipeline(warm, config, Resumed(), now())
                pipeline.ingest(Delivery({partition: records}, {}, {partition: inf}), now())
                pipeline.check_feed(now())
                _ = pipeline.view(now().wall).snapshot, pipeline.engine.spillover.statistics
            assess(
                Scenarios(model.model, model.history),
                pipeline.simulation_start(now().wall),
                RiskConfig(paths=1000),
            )
    print("The kernels of the service and of calibration are compiled.")

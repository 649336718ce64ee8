"""aftershock simulate"""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Option

from core.errors import InputError
from monitor.cli.arguments.options import ConfigPath, Json, Seed, State

_END, _DAYS, _BARS = 5000.0, 1, 7300


def simulate(
    model: Annotated[
        Path | None,
        Option(help="JSON such as `fit --json` prints; else the published model."),
    ] = None,
    out: Annotated[Path, Option(help="The CSV file to write.")] = Path("simulated.csv"),
    end: Annotated[float, Option(help="For events: how long, in the model's unit.")] = _END,
    ticks: Annotated[
        bool, Option("--ticks", help="Draw trades and quotes from the published activity models.")
    ] = False,
    days: Annotated[int, Option(help="With --ticks: how many trading days.")] = _DAYS,
    bars: Annotated[int, Option(help="For a jump-diffusion: how many returns.")] = _BARS,
    seed: Seed = 0,
    since: Annotated[
        datetime | None,
        Option(formats=["%Y-%m-%d"], metavar="DATE", help="Write dates from here, a day a unit."),
    ] = None,
    config: ConfigPath = None,
    state: State = None,
    json: Json = False,
) -> None:
    """Draw events, a jump-diffusion's returns, or the published model's ticks, and write them."""
    from core.storage.model_store import ModelStore
    from monitor.cli.arguments.inputs import period
    from monitor.cli.arguments.settings import settings
    from monitor.cli.output.console import print_json, working
    from offline.jump_diffusion.model import JumpDiffusion
    from offline.jump_diffusion.simulate import simulate_jump_diffusion
    from offline.simulation.files import write_events, write_returns
    from offline.simulation.process import Process, draw, read_parameters
    from offline.simulation.ticks import simulate_ticks, write_ticks

    origin = period(since, None)[0] if since else None
    if ticks and model is not None:
        raise InputError("--ticks draws from the published model, so it cannot go with --model")
    process = None if model is None else read_parameters(model)
    is_diffusion = process is not None and isinstance(process.model, JumpDiffusion)
    own = "--bars" if is_diffusion else "--days" if ticks else "--end"
    given = {"--end": end != _END, "--days": days != _DAYS, "--bars": bars != _BARS}
    if others := [flag for flag, is_given in given.items() if is_given and flag != own]:
        raise InputError(f"the length of this simulation is set by {own}, not {others[0]}")
    if process and isinstance(process.model, JumpDiffusion):
        returns = simulate_jump_diffusion(process.model, bars, step=process.step, seed=seed).returns
        write_returns(out, process.names, returns, origin)
        counts, what = dict.fromkeys(process.names, bars), "returns"
    elif ticks:
        published = ModelStore(settings(config, state=state).state).current()
        with working("Drawing ticks"):
            names, made = published.model.names, simulate_ticks(published, origin, days, seed)
            write_ticks(out, names, made)
        counts = {name: int((made.market == m).sum()) for m, name in enumerate(names)}
        what = f"ticks over {days} trading days"
    else:
        if process is None:
            fitted = ModelStore(settings(config, state=state).state).current().model
            process = Process(fitted.continuous_hawkes, fitted.names, fitted.groups)
        with working("Drawing events"):
            names, drawn = process.names, draw(process, end, seed)
            write_events(out, names, drawn, origin)
        counts = {name: times.size for name, times in zip(names, drawn[0], strict=True)}
        what = f"events from time 0 to {end:g}"
    if json:
        print_json({"events": counts, "seed": seed, "out": str(out)})
    else:
        print(f"Wrote {sum(counts.values())} simulated {what} to {out}")

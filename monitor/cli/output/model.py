"""A calibrated model in words, for `calibrate` and `models show`."""

from typing import TYPE_CHECKING

import numpy as np

from core.engine.session.scale import session_models
from core.model import Model
from core.stats.co_jumps import membership
from monitor.cli.output.console import number, print_table

if TYPE_CHECKING:  # `models show` should not wait for offline to load
    from offline.calibration.calibrate import Calibration

_WIDEST_TABLE = 10


def describe_calibration(result: "Calibration") -> None:
    model = result.model
    describe_model(model)
    counts = zip(
        model.names, membership(len(model.names), model.groups) @ result.fit.events, strict=True
    )
    print("Jumps in the history: " + ", ".join(f"{name} {count:.0f}" for name, count in counts))
    if result.activities:
        print("\nTrades and mid-quote events:\n")
        print_table(
            ["Symbol", "Events", "Components", "Spillover", "Branching ratio", "Burst above"],
            (
                [
                    name,
                    ", ".join(
                        f"{n} {kind}" for kind, n in zip(a.fit.names, a.fit.events, strict=True)
                    ),
                    *next([str(c.components), c.spillover] for c in a.fit.compared if c.chosen),
                    f"{a.fit.model.spectral_radius:.2f}",
                    f"{a.model.burst.fire:.1f}x",
                ]
                for name, a in result.activities.items()
            ),
        )


def describe_model(model: Model) -> None:
    hawkes, types = model.continuous_hawkes, [kind.name for kind in model.jump_types]
    how = "by GMM " if model.diffusion else ""
    print(f"Fitted {how}to {model.history_start[:10]} through {model.history_end[:10]}\n")
    print_table(
        ["Market", "Fall that is a jump", "Fires above", "Resolves below", "Follows"],
        (
            [
                market.name,
                number(market.bars.fall_threshold if market.bars else None, ".2%"),
                f"{market.stress.fire:.1f}x",
                f"{market.stress.resolve:.1f}x",
                ", ".join(market.sources) or "-",
            ]
            for market in model.markets
        ),
    )
    _describe_sessions(model)
    for caution in model.cautions:
        print(f"\nMind that {caution}.")
    if model.co_jumps:
        print("\nCo-jumps, each a type of its own: " + ", ".join(types[len(model.markets) :]))
    if len(types) <= _WIDEST_TABLE:
        print("\nFurther jumps that one average jump sets off directly:\n")
        rows = zip(types, hawkes.mean_offspring, strict=True)
        print_table(
            ["In", *(f"from {name}" for name in types)],
            ([name, *(f"{value:.2f}" for value in row)] for name, row in rows),
        )
        if len(model.markets) > 1:
            print("\nA link between markets that is not under Follows may be chance.")
    half_lives = np.unique(np.log(2) / hawkes.decay[model.lasting_kernels])
    ends = dict.fromkeys(f"{h:.3g}" for h in (*half_lives[:1], *half_lives[-1:]))
    spans = []
    if np.any(hawkes.component_branching * ~model.lasting_kernels):
        spans.append("the next bar")
    if ends:
        spans.append(f"a half-life of {' to '.join(ends)} trading days")
    if spans:
        print(f"\nBranching ratio {hawkes.spectral_radius:.2f}, over {' and '.join(spans)}")


def _describe_sessions(model: Model) -> None:
    found = zip(model.names, session_models(model), strict=True)
    sessions = {name: session for name, session in found if session}
    if not sessions:
        return
    if not any(market.session for market in model.markets):
        print("\nEvery intraday profile is the default, since no history gave one.")
        return
    print("\nThe day in progress:\n")
    print_table(
        ["Market", "Intraday profile", "Variance overnight", "Large fall", "Live over official"],
        (
            [
                name,
                f"from {s.sessions_fitted:,} sessions" if s.sessions_fitted else "the default",
                f"{1 - s.remaining[0]:.0%}",
                number(s.fall_threshold, ".2%"),
                "-" if s.price_ratio == 1 else f"{s.price_ratio:.4f}",
            ]
            for name, s in sessions.items()
        ),
    )

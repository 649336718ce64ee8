"""What `backtest` prints."""

from monitor.cli.output.console import number, print_table
from offline.backtest.scores import Band, Scores, SessionScores


def print_scores(scores: Scores) -> None:
    models = [model for model in scores.mean_skill if model != "constant"]
    print("Skill: the share of a constant rate's log loss that a forecast saves.\n")
    print_table(
        ["Market", "Bars", "Jumps", *models],
        (
            [
                name,
                str(scores.bars.get(name, "")),
                str(scores.jumps.get(name, "")),
                *(f"{row[m]:.3f}" for m in models),
            ]
            for name, row in [*scores.skill.items(), ("(mean)", scores.mean_skill)]
        ),
    )
    for title, table, layout in (
        ("Brier score, where lower is better", scores.brier, ".5f"),
        ("AUC, where 0.5 is chance", scores.auc, ".3f"),
    ):
        print(f"\n{title}:\n")
        rows = ([name, *(number(v, layout) for v in row.values())] for name, row in table.items())
        print_table(["Market", *scores.mean_skill], rows)

    print("\nAftershock's forecasts, and what followed:\n")
    _print_reliability(scores.reliability["aftershock"], "Bars")
    print("\nJumpCluster, beside an alert on EWMA volatility that is on for as long:\n")
    print_table(
        ["Market", "Alert", "Episodes a year", "Time on", "Jumps inside", "Lift"],
        (
            [
                name,
                kind,
                f"{a.episodes_a_year:.1f}",
                f"{a.share_of_time:.1%}",
                number(a.share_of_jumps, ".1%"),
                number(a.lift, ".1f"),
            ]
            for name, both in scores.alerts.items()
            for kind, a in both.items()
        ),
    )
    if scores.session:
        _print_session(scores.session)


def _print_session(scores: SessionScores) -> None:
    print("\nSkill of the chance that the session closes as a jump, in all and by its quarter:\n")
    print_table(
        ["Market", "Sessions", "Jumps", "Skill", "First", "Second", "Third", "Last"],
        (
            [
                name,
                str(s.sessions),
                str(s.jumps),
                *(number(skill, ".3f") for skill in (s.skill, *s.skill_by_quarter)),
            ]
            for name, s in scores.markets.items()
        ),
    )
    print("\nThose chances, and how their sessions closed:\n")
    _print_reliability(scores.reliability, "Live bars")


def _print_reliability(bands: list[Band], rows: str) -> None:
    print_table(
        ["Chance given", rows, "Its mean", "Jumped"],
        (
            [f"{b.low:.0%} to {b.high:.0%}", str(b.bars), f"{b.forecast:.1%}", f"{b.observed:.1%}"]
            for b in bands
        ),
    )

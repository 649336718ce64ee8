"""What `risk` prints: the risk now, or with --shock the response to a shock.

Both are printed from the same documents as the command's JSON.
"""

from collections.abc import Callable, Iterator
from math import isnan

from core.risk.document import Document
from monitor.cli.output.console import number, print_table

_MODELS = {"hawkes": "Now", "poisson": "Poisson jumps", "no_jumps": "No jumps"}
_MOST_PAIRS = 10
_BARS_SHOWN, _COLUMNS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1200, 2400), 5


def print_risk(risk: Document) -> None:
    models, now = risk["models"], risk["models"]["hawkes"]
    _print_scope(risk)
    print("Poisson jumps and No jumps have the long-run average risk, whatever the state.")

    def compared(title: str, head: str, rows: Callable[[Document], dict[str, Document]]) -> None:
        columns = [rows(models[kind]) for kind in _MODELS]
        if names := [name for name, entry in columns[0].items() if not isnan(entry["value"])]:
            print(f"\n{title}:\n")
            cells = ([name, *(_percent(column[name]) for column in columns)] for name in names)
            print_table([head, *_MODELS.values()], cells)

    compared("Value at risk, as a share of value", "", lambda m: dict(_losses(m, "var")))
    compared("Expected shortfall", "", lambda m: dict(_losses(m, "expected_shortfall")))
    compared(
        "Chance of a jump",
        "In",
        lambda m: (
            {name: of["jump_probability"] for name, of in m["markets"].items()}
            | {f"{k} or more markets": entry for k, entry in m["jumping"].items()}
        ),
    )
    worst = sorted(range(len(now["pair_tail"])), key=lambda n: -now["pair_tail"][n]["value"])
    if len(worst) == 1:  # the only pair is the row "2 or more markets"
        worst = []
    compared(
        f"Joint tail: the chance of losing {100 * risk['joint_loss']:g}% or more",
        "In",
        lambda m: (
            {f"{k} or more markets": entry for k, entry in m["joint_tail"].items()}
            | {
                " and ".join(m["pair_tail"][n]["markets"]): m["pair_tail"][n]
                for n in worst[:_MOST_PAIRS]
            }
        ),
    )
    if risk["unweighted"]:
        print(f"\nThere are no log-utility weights: {risk['unweighted']}.")
        return
    print("\nLog-utility weights. They rest on mean returns, which history tells very poorly,")
    print("and take no account of costs or of markets being closed:\n")
    print_table(
        ["Market", *_MODELS.values()],
        (
            [name, *(number(models[kind]["weights"][name], "z.2f") for kind in _MODELS)]
            for name, weight in now["weights"].items()
            if not isnan(weight)
        ),
    )


def print_response(response: Document) -> None:
    for name, shock in response["shocks"].items():
        size = shock["size"]
        what = f"had an event of mark {size:g}" if shock["is_event"] else f"moved {100 * size:+g}%"
        remark = "" if shock["is_jump"] else ", which is no jump"
        print(f"If {name} {what} now{remark}.")
    _print_scope(response)
    level = next(iter(next(iter(response["with"]["markets"].values()))["var"]))
    var = f"{100 * float(level):g}% VaR"
    for key, title in (("jump_probability", "Chance of a jump"), ("var", var)):
        if names := [name for name, lasts in response["lasts"].items() if key in lasts]:
            print(f"\n{title}, without the shock and with it:\n")
            _print_change(response, names, key, level)
            print("\nThe same for single bars further on:\n")
            _print_course(response, names, key)

    sides, loss = (response["without"], response["with"]), f"lose {100 * response['joint_loss']:g}%"
    rows = [
        [
            f"Portfolio {name}, {var}",
            *(_percent(s["portfolios"][name]["var"][level]) for s in sides),
        ]
        for name in response["with"]["portfolios"]
        if name not in response["unvalued"]
    ]
    rows += [
        [f"2 or more markets {what}", *(_percent(side[key]["2"]) for side in sides)]
        for key, what in (("jumping", "jump"), ("joint_tail", loss))
        if "2" in response["with"][key]
    ]
    if rows:
        print()
        print_table([f"Within {response['horizon']}", "Without the shock", "With it"], rows)
    print("\nHalf gone and 90% gone are of the rise in a single bar's figure, in trading time.")


def _print_scope(document: Document) -> None:
    moves = ", ".join(f"{name} {move:+.2%}" for name, move in document["day_so_far"].items())
    since = "latest price" if moves else "last close"
    print(
        f"As of {document['time'][:16].replace('T', ' ')} UTC, "
        f"over {document['horizon']} from each market's {since}.\n"
        f"{document['paths']:,} paths, seed {document['seed']}; "
        "\N{PLUS-MINUS SIGN} is the simulation's standard error, not the model's."
    )
    if moves:
        print(f"The day so far, which is not part of the losses below: {moves}.")
    for caution in document["cautions"]:
        print(f"Mind that {caution}.")
    for name, reason in document["waiting"].items():
        print(f"{name} has no figures: {reason}.")
    for name, reason in document["unvalued"].items():
        print(f"Portfolio {name} has no figures, because of {reason}.")


def _losses(model: Document, key: str) -> Iterator[tuple[str, Document]]:
    positions = model["markets"] | {
        f"Portfolio {name}": of for name, of in model["portfolios"].items()
    }
    for level in next(iter(positions.values()))[key]:
        for name, figures in positions.items():
            yield f"{name} at {100 * float(level):g}%", figures[key][level]


def _print_change(response: Document, names: list[str], key: str, level: str) -> None:
    sides, rows = (response["without"], response["with"]), []
    for name in names:
        first = [{k: values[0] for k, values in s["by_bar"][name][key].items()} for s in sides]
        whole = [side["markets"][name][key] for side in sides]
        whole = [entry[level] for entry in whole] if key == "var" else whole
        rows.append([name, *map(_percent, first + whole), *_durations(response, name, key)])
    within = f"Within {response['horizon']}"
    print_table(["Market", "Next bar", "with it", within, "with it", "Half gone", "90% gone"], rows)


def _print_course(response: Document, names: list[str], key: str) -> None:
    courses = {
        name: [response[side]["by_bar"][name][key]["value"] for side in ("without", "with")]
        for name in names
    }
    most = max(len(course[0]) for course in courses.values())
    bars = [bar for bar in _BARS_SHOWN[1:] if bar <= most]
    bars = bars[:: -(-len(bars) // _COLUMNS)]

    def cell(course: list[list[float]], bar: int) -> str:
        return " to ".join(f"{s[bar - 1]:.2%}" for s in course if bar <= len(s)) or "-"

    print_table(
        ["Market", *(f"Bar {bar}" for bar in bars)],
        ([name, *(cell(course, bar) for bar in bars)] for name, course in courses.items()),
    )


def _durations(response: Document, name: str, key: str) -> list[str]:
    lasts, bar = response["lasts"][name], response["with"]["by_bar"][name]["bar_days"]

    def spoken(days: float) -> str:
        count, unit = (days, "day") if bar == 1 else (round(days / bar), "bar")
        return f"1 {unit}" if count == 1 else f"{count:g} {unit}s"

    if lasts[key]["half"] == 0:
        return ["no rise", ""]
    longer = f"over {spoken(lasts['followed'])}"
    return [longer if isnan(days) else spoken(days) for days in lasts[key].values()]


def _percent(entry: Document) -> str:
    if isnan(entry["value"]):
        return "-"
    return f"{entry['value']:.2%} \N{PLUS-MINUS SIGN}{100 * entry['error']:.2f}"

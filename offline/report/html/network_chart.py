"""The causality network, drawn on a circle."""

import numpy as np
import plotly.graph_objects as go

from core.arrays import Floats
from offline.report.html.figures import BLUE, GREY, INK, label, styled
from offline.report.schema import (
    LinkRow,
    NetworkSection,
)

MOST_ARROWS = 40

_ALL_MARKETS_UP_TO = 12
_POINTS, _HEAD_AT = 25, 17  # short of the end, where the heads would pile up


def arrows(network: NetworkSection) -> list[LinkRow]:
    """The links that get an arrow, the most significant first."""
    return [k for k in network["links"] if k["verdict"] in ("leads", "may be indirect")]


def network_chart(network: NetworkSection) -> go.Figure | None:
    drawn = arrows(network)[:MOST_ARROWS]
    everyone = sorted({link["source"] for link in network["links"]})
    linked = list(dict.fromkeys(end for link in drawn for end in (link["source"], link["target"])))
    if not (names := everyone if len(everyone) <= _ALL_MARKETS_UP_TO else linked):
        return None
    angles = np.pi * (1 - 2 * np.arange(len(names)) / len(names))
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    places = dict(zip(names, points, strict=True))

    figure = go.Figure()
    largest = max((abs(link["effect"] or 0) for link in drawn), default=0) or 1
    for link in reversed(drawn):
        x, y = _curve(places[link["source"]], places[link["target"]]).T
        colour = BLUE if link["verdict"] == "leads" else GREY
        width = 1.2 + 4.5 * abs(link["effect"] or 0) / largest
        figure.add_scatter(
            x=x,
            y=y,
            mode="lines+markers",
            line={
                "color": colour,
                "width": width,
                "dash": "6px,4px" if link["hours_overlap"] else "solid",
            },
            marker={
                "symbol": "triangle-up",
                "angleref": "previous",
                "size": (np.arange(x.size) == _HEAD_AT) * (12 + 2 * width),
                "opacity": 1,
                "line_width": 0,
            },
            hoverinfo="text",
            hovertext=label(
                f"{link['source']} → {link['target']}: {link['verdict']}, q {link['q_value']:.2g}"
            ),
        )
    sides = [
        ("top" if y > 0.5 else "bottom" if y < -0.5 else "middle")
        + (" right" if x > 0.2 else " left" if x < -0.2 else " center")
        for x, y in points
    ]
    figure.add_scatter(
        x=points[:, 0],
        y=points[:, 1],
        mode="markers+text",
        marker={"size": 13, "color": INK},
        text=[label(name) for name in names],
        textposition=sides,
        textfont_size=13,
        cliponaxis=False,
        hoverinfo="skip",
    )
    height = 1.15 if len(names) > 2 else 0.5
    axis = {"visible": False, "fixedrange": True}
    return styled(
        figure,
        int(400 * height),
        xaxis=axis | {"range": [-1.5, 1.5]},
        yaxis=axis | {"range": [-height, height], "scaleanchor": "x"},
    )


def _curve(start: Floats, end: Floats) -> Floats:
    """Bent to its left, so that the arrow back does not lie on it."""
    step = end - start
    control = (start + end) / 2 + 0.1 * np.array([-step[1], step[0]])
    t = np.linspace(0, 1, _POINTS)[:, None]
    return np.asarray((1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end).round(4)

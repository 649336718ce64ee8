"""What the report's charts share."""

from collections.abc import Sequence
from typing import Any

import plotly.graph_objects as go
from plotly.subplots import make_subplots

# Okabe and Ito's, which stay distinct under colour blindness.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#999999")
BLUE, ALARM, GREY, INK = COLOURS[0], COLOURS[5], "#8a929e", "#1a1f27"


def label(text: str) -> str:
    """Plotly reads a few HTML tags in its labels."""
    return text.replace("&", "&amp;").replace("<", "&lt;")


def styled(figure: go.Figure, height: int, **layout: Any) -> go.Figure:
    figure.update_layout(
        template="none",
        height=height,
        margin={"l": 10, "r": 10, "t": 30, "b": 10},
        font={"family": "system-ui, sans-serif", "size": 12, "color": INK},
        showlegend=False,
        hoverlabel={"namelength": -1},
    )
    for update in (figure.update_xaxes, figure.update_yaxes):
        update(
            automargin=True,
            gridcolor="#e8eaee",
            zeroline=False,
            title_standoff=12,
            ticklabelstandoff=5,
        )
    return figure.update_layout(**layout)


def panels(
    titles: Sequence[str], columns: int, height: int, **shared: Any
) -> tuple[go.Figure, list[dict[str, int]]]:
    """A grid of small charts, each `height` high, and the place of each."""
    columns = min(columns, max(len(titles), 2)) if columns > 1 else 1
    rows = -(-len(titles) // columns)
    whole, gap = rows * height + 50, 32 if shared else 72
    figure = make_subplots(
        rows,
        columns,
        subplot_titles=[*map(label, titles)],
        vertical_spacing=gap / whole,
        horizontal_spacing=0.06,
        **shared,
    )
    figure.update_annotations(font_size=12)
    places = [{"row": n // columns + 1, "col": n % columns + 1} for n in range(len(titles))]
    return styled(figure, whole), places

"""HTML from text and numbers. Whatever is not already `Html` is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

import plotly.graph_objects as go


class Html(str):
    __slots__ = ()


def joined(parts: Iterable[str | None]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts if part))


def tag(name: str, *parts: str | None, kind: str = "") -> Html:
    opening = f'{name} class="{escape(kind)}"' if kind else name
    return Html(f"<{opening}>{joined(parts)}</{name}>")


def table(columns: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> Html:
    """The first `words` columns hold words, and the rest numbers."""

    def row(name: str, cells: Sequence[str]) -> Html:
        texts = (tag(name, cell) for cell in cells[:words])
        return tag("tr", *texts, *(tag(name, cell, kind="number") for cell in cells[words:]))

    body = tag("tbody", *(row("td", cells) for cells in rows))
    return tag("div", tag("table", tag("thead", row("th", columns)), body), kind="scroll")


def folded(title: str, content: Html) -> Html:
    return tag("details", tag("summary", title), content)


def chart(figure: go.Figure | None) -> Html | None:
    if figure is None:
        return None
    config = {"displayModeBar": False, "responsive": True}
    return Html(figure.to_html(full_html=False, include_plotlyjs=False, config=config))


def number(value: float | None, layout: str = ".3g") -> str:
    return "\N{EN DASH}" if value is None else format(value, layout)


def p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else number(value, ".3f")

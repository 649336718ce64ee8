"""The report's charts of the fitted model."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from offline.report.html.figures import ALARM, BLUE, COLOURS, GREY, INK, label, panels, styled
from offline.report.schema import (
    DriftPoint,
    FitSection,
    Residuals,
    SpectrumSection,
    StressSection,
)

MOST_LINKS, MOST_PANELS, MOST_SPECTRA = 20, 12, 7

_NUMBERS_UP_TO, _NAMES_UP_TO = 12, 60  # types in the heat map
_DRIFT_PANELS = 9


def heat_map(fit: FitSection) -> go.Figure:
    names, matrix = [label(name) for name in fit["types"]], np.array(fit["offspring"])
    heat = go.Heatmap(
        z=matrix,
        x=names,
        y=names,
        zmin=0,
        zmax=max(matrix.max(), 0.05),
        colorscale=["#f7fafd", "#56b4e9", "#00456b"],
        colorbar={"thickness": 12, "outlinewidth": 0},
        xgap=1,
        ygap=1,
        texttemplate="%{z:.2f}" if len(names) <= _NUMBERS_UP_TO else None,
        hovertemplate="A jump in %{x} sets off %{z:.3f} in %{y}<extra></extra>",
    )
    axis = {"type": "category", "showgrid": False, "ticks": ""}
    if _NUMBERS_UP_TO < len(names) <= _NAMES_UP_TO:
        axis |= {"dtick": 1, "tickfont_size": 9}
    return styled(
        go.Figure(heat),
        int(np.clip(140 + 55 * len(names), 250, 800)),
        xaxis=axis | {"title": "From the market below, to the market on the left"},
        yaxis=axis | {"autorange": "reversed"},
    )


def interval_chart(fit: FitSection) -> go.Figure | None:
    links = sorted(
        (p for p in fit["parameters"] if p["group"] == "link"), key=lambda p: p["estimate"]
    )
    if not (links := links[-MOST_LINKS:]):
        return None
    names = [label(p["name"].partition(", ")[2]) for p in links]
    value, low, high, before = np.array(
        [(p["estimate"], p["low"], p["high"], p["previous"]) for p in links], float
    ).T
    figure = go.Figure()
    figure.add_scatter(
        x=value,
        y=names,
        name="Estimate, with its 95% interval",
        mode="markers",
        marker={"color": BLUE, "size": 8},
        error_x={"array": high - value, "arrayminus": value - low, "thickness": 1.5, "width": 0},
        hovertemplate="%{y}: %{x:.3f}<extra></extra>",
    )
    if not np.isnan(before).all():
        marker = {"color": ALARM, "symbol": "line-ns-open", "size": 12, "line_width": 2}
        hover = "Before: %{x:.3f}<extra></extra>"
        figure.add_scatter(
            x=before,
            y=names,
            name="The model before",
            mode="markers",
            marker=marker,
            hovertemplate=hover,
        )
    return styled(
        figure,
        140 + 24 * len(links),
        showlegend=True,
        legend={"orientation": "h", "y": 1, "yanchor": "bottom"},
        xaxis={
            "title": "Further jumps that one average jump sets off directly",
            "rangemode": "tozero",
        },
        yaxis={"type": "category", "dtick": 1},
    )


def drift_chart(runs: Sequence[DriftPoint]) -> go.Figure | None:
    if len(runs) < 2:
        return None
    names = list(runs[-1]["values"])[:_DRIFT_PANELS]
    figure, places = panels(names, 3, 190)
    dates = [run["date"] for run in runs]
    colours = [BLUE if run["model"] else ALARM for run in runs]
    for name, place in zip(names, places, strict=True):
        value, low, high = np.array([run["values"].get(name, [None] * 3) for run in runs], float).T
        figure.add_scatter(
            x=dates,
            y=value,
            mode="lines+markers",
            line={"color": BLUE, "width": 1.5},
            marker={"color": colours, "size": 6},
            error_y={
                "array": high - value,
                "arrayminus": value - low,
                "color": "#9cc9e6",
                "width": 0,
            },
            hovertemplate="%{x}: %{y:.3g}<extra></extra>",
            **place,
        )
    shown = [dates[n] for n in sorted({0, len(dates) // 2, len(dates) - 1})]
    return figure.update_xaxes(type="category", tickvals=shown).update_yaxes(rangemode="tozero")


def stress_chart(stress: StressSection) -> go.Figure:
    series = [stress["system"], *stress["markets"]] if stress["markets"][1:] else stress["markets"]
    figure, places = panels([s["name"] for s in series], 1, 125, shared_xaxes=True)
    texts = [time[:16].replace("T", " ") for time in stress["time"]]
    for line, place in zip(series, places, strict=True):
        figure.add_scatter(
            x=None if stress["is_intraday"] else texts,
            y=line["stress"],
            mode="lines",
            line={"color": INK if line is stress["system"] else BLUE, "width": 1.2},
            text=texts,
            hovertemplate="%{text}: %{y:.1f} times normal<extra></extra>",
            **place,
        )
        dotted = {"color": ALARM, "width": 1, "dash": "dot"}
        figure.add_hline(line["fires_above"], line=dotted, opacity=1, **place)
    if stress["is_intraday"]:
        ticks = np.unique(np.linspace(0, len(texts) - 1, 13).astype(int)[1::2])
        figure.update_xaxes(tickvals=ticks, ticktext=[texts[n] for n in ticks])
    return figure.update_yaxes(rangemode="tozero", ticksuffix="\N{MULTIPLICATION SIGN}", nticks=4)


def qq_chart(residuals: Sequence[Residuals]) -> go.Figure:
    figure, places = panels([f"{r['name']}, {r['count']:,}" for r in residuals], 4, 230)
    for found, place in zip(residuals, places, strict=True):
        ends = [0, max(found["expected"], default=1)]
        line = {"color": GREY, "width": 1}
        figure.add_scatter(x=ends, y=ends, mode="lines", line=line, hoverinfo="skip", **place)
        figure.add_scatter(
            x=found["expected"],
            y=found["observed"],
            mode="markers",
            marker={"color": BLUE, "size": 5},
            hovertemplate="Expected %{x:.2f}, observed %{y:.2f}<extra></extra>",
            **place,
        )
    figure.update_yaxes(title_text="Observed", col=1)
    return figure.update_xaxes(title_text="Expected", row=places[-1]["row"])


def spectrum_chart(spectrum: SpectrumSection) -> go.Figure:
    periods = 2 * np.pi / np.array(spectrum["frequencies"][1:])
    highest = sorted(spectrum["power"].items(), key=lambda item: -item[1][0])[:MOST_SPECTRA]
    figure = go.Figure()
    for (name, power), colour in zip(highest, COLOURS, strict=False):
        hover = "%{y:.2f} at %{x:.3g} days"
        figure.add_scatter(
            x=periods, y=power[1:], name=label(name), line_color=colour, hovertemplate=hover
        )
    figure.add_hline(1, line={"color": GREY, "width": 1, "dash": "dot"}, opacity=1)
    return styled(
        figure,
        340,
        showlegend=True,
        xaxis={
            "type": "log",
            "dtick": 1,
            "exponentformat": "none",
            "title": "Period, in trading days",
        },
        yaxis={"title": "Power; 1 if independent"},
    )

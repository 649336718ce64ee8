"""The reliability plot: how often bars jumped, against the chance that they were given."""

import numpy as np
import plotly.graph_objects as go

from offline.backtest.scores import Scores

_LINES = {
    "aftershock": ("Aftershock", "#0072b2"),
    "gjr_garch": ("GJR-GARCH", "#e69f00"),
    "ewma": ("EWMA", "#999999"),
}
_FEWEST_BARS = 20


def reliability_page(scores: Scores) -> str:
    """One HTML file that needs no network."""
    figure, shown = go.Figure(), []
    for model, (label, colour) in _LINES.items():
        bands = [b for b in scores.reliability[model] if b.bars >= _FEWEST_BARS and b.observed > 0]
        forecast, observed, bars = (
            np.array([getattr(band, name) for band in bands])
            for name in ("forecast", "observed", "bars")
        )
        shown += [*forecast, *observed]
        figure.add_scatter(
            x=forecast,
            y=observed,
            name=f"{label}, skill {scores.mean_skill[model]:.3f}",
            line={"color": colour},
            mode="lines+markers",
            error_y={"array": np.sqrt(observed * (1 - observed) / bars), "thickness": 1},
            customdata=bars,
            hovertemplate="Given %{x:.1%}, and %{y:.1%} of %{customdata} bars jumped",
        )
    ends = [min(shown, default=0.01) / 1.3, min(max(shown, default=1) * 1.3, 1)]
    figure.add_scatter(
        x=ends,
        y=ends,
        name="As forecast",
        mode="lines",
        line={"color": "black", "dash": "dot", "width": 1},
    )
    ticks = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1]
    axis = {"type": "log", "tickvals": ticks, "ticktext": [f"{100 * t:g}%" for t in ticks]}
    figure.update_layout(
        template="plotly_white",
        title="Did jumps come as often as forecast?",
        title_subtitle_text="All markets, out of sample, with one standard error. Below the dotted "
        "line, a forecast was too high.",
        xaxis=axis | {"title": "Mean chance given"},
        yaxis=axis | {"title": "Share of those bars that jumped"},
    )
    return str(figure.to_html(include_plotlyjs=True, config={"displaylogo": False}))

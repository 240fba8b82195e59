"""What all results share: how they print, and the frame of their pictures."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_ITEMS_SHOWN = 6
_COLOURS = ("#4263eb", "#e03131", "#2f9e44")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    def __repr__(self) -> str:
        names = [each.name for each in fields(self) if not each.name.startswith("_")]
        width = max(map(len, names))
        lines = (f"  {name:<{width}}  {_text(getattr(self, name))}" for name in names)
        return "\n".join([type(self).__name__, *lines])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Verdict(Result):
    """The result of a hypothesis test."""

    statistic: float
    p_value: float
    critical_value: float
    alpha: float
    significant: bool

    def _title(self, test: str) -> str:
        finding = "significant" if self.significant else "not significant"
        p_text = f"p = {self.p_value:.2g}" if self.p_value else "p < 1e-300"
        return f"{test}: {self.statistic:.3g}, {p_text}, {finding} at {self.alpha:g}"


def _text(value: object) -> str:
    if isinstance(value, np.ndarray):
        first = ", ".join(map(_text, value[:_ITEMS_SHOWN].tolist()))
        return f"[{first}]" if len(value) <= _ITEMS_SHOWN else f"[{first}, … {len(value):,} in all]"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def figure(title: str, y_title: str, *traces: dict[str, Any], limits: Any = ()) -> "Figure":
    """`limits` are the critical values, drawn as level lines."""
    from plotly.graph_objects import Figure, Scatter  # slow to import

    drawn = Figure([Scatter(**trace) for trace in traces])
    for limit in filter(np.isfinite, limits):
        drawn.add_hline(
            limit,
            line={"dash": "dash", "width": 1},
            annotation_text="critical value",
            annotation_position="top right" if limit > 0 else "bottom right",
        )
    return drawn.update_layout(
        title=title,
        yaxis_title=y_title,
        template="plotly_white",
        colorway=_COLOURS,
        showlegend=True,
        legend={"orientation": "h", "x": 1, "xanchor": "right", "y": 1.02, "yanchor": "bottom"},
    )


def line(name: str, x: Any, y: Any) -> dict[str, Any]:
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": {"width": 1.5}}


def points(name: str, x: Any, y: Any, size: int = 9) -> dict[str, Any]:
    return {"name": name, "x": x, "y": y, "mode": "markers", "marker": {"size": size}}

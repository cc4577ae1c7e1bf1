"""Build self-contained HTML pages with charts. The chart code is taken from the installed plotly package."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from wem_refunds.errors import RefundsError

_COLOURS = ["#0b62a4", "#d55e00", "#00856a", "#8a4fa8", "#6b6b6b"]
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b2430; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem; overflow-wrap: anywhere } h2 { font-size: 1.1rem; margin-top: 2rem }
.scroll { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .7rem; border-bottom: 1px solid #d9dee5; text-align: right } .text { text-align: left }
td.text + td.text { min-width: 14rem }
.note { background: #fff6e0; padding: .4rem .7rem; margin: .4rem 0 }
"""


def plotly_script() -> Path:
    """The path of plotly.min.js. It is found without importing plotly, which is slow."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise RefundsError("the plotly package is not installed")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


@dataclass
class Chart:
    """A plotly chart. For a horizontal bar chart, `rows` is the count of its categories."""

    title: str
    x_title: str
    y_title: str
    rows: int = 0
    traces: list[dict[str, Any]] = field(default_factory=list)

    def add(self, name: str, x: Sequence[Any], y: Sequence[Any], **style: Any) -> None:
        # plotly reads some markup in labels.
        labels = [escape(value, quote=False) for value in y] if self.rows else list(y)
        self.traces.append({"name": escape(name, quote=False), "x": list(x), "y": labels, **style})

    def figure(self) -> dict[str, Any]:
        y_axis = {"title": {"text": self.y_title}, "automargin": True, "rangemode": "tozero"}
        layout = {
            "xaxis": {"title": {"text": self.x_title}, "automargin": True},
            "yaxis": y_axis | ({"type": "category", "dtick": 1} if self.rows else {}),
            "height": 120 + 22 * self.rows if self.rows else 400,
            "margin": {"t": 30, "r": 10, "l": 10, "b": 10},
            "legend": {"orientation": "h", "y": 1, "yanchor": "bottom", "itemsizing": "constant"},
            "colorway": _COLOURS,
            "showlegend": True,
        }
        return {"data": self.traces, "layout": layout, "config": {"responsive": True, "displaylogo": False}}


def html_table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        kinds = (' class="text"' if place < text_columns else "" for place in range(len(cells)))
        return "<tr>" + "".join(f"<{tag}{kind}>{escape(cell)}</{tag}>" for kind, cell in zip(kinds, cells, strict=True))

    return f'<div class="scroll"><table>{line("th", headings)}{"".join(line("td", row) for row in rows)}</table></div>'


def html_page(title: str, parts: Sequence[str], charts: Sequence[Chart]) -> str:
    """A whole page. `parts` are HTML already; the title is text, and is escaped."""
    figures = json.dumps([chart.figure() for chart in charts], default=str).replace("<", "\\u003c")
    holders = (f'<h2>{escape(chart.title)}</h2><div id="chart-{number}"></div>' for number, chart in enumerate(charts))
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>",
            *parts,
            *holders,
            f"<script>{plotly_script().read_text('utf-8')}</script>",
            f"<script>{figures}.forEach((figure, number) => Plotly.newPlot('chart-' + number, figure))</script></html>",
        ]
    )


def write_page(page: str, out: Path) -> None:
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(page, "utf-8")
    except OSError as error:
        raise RefundsError(f"{out} cannot be written: {error.strerror}") from None

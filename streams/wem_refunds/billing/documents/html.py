"""A document as one HTML file, with no scripts and nothing to fetch."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup
from reportlab.graphics import renderSVG

from wem_refunds.billing.documents import formatting, style
from wem_refunds.billing.documents.chart import drawing_of
from wem_refunds.billing.documents.model import Chart, Document, Kind

_CHART_WIDTH = 520


def render_html(document: Document) -> bytes:
    return _template().render(document=document).encode("utf-8", "backslashreplace")


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(
        "statement.html", globals={"style": style, "wording": formatting, "svg": _svg, "Kind": Kind}
    )


def _svg(chart: Chart) -> Markup:
    """The chart as SVG. It is safe markup: it holds only figures and fixed labels, which the SVG writer escapes."""
    text = renderSVG.drawToString(drawing_of(chart, _CHART_WIDTH))
    text = text[text.index("<svg") :]
    # Left in, the placeholders for these would be shown as a tooltip.
    return Markup(text.replace("<title>...</title>", "").replace("<desc>...</desc>", ""))

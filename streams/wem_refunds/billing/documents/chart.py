"""Draws a statement's bar chart. The PDF embeds the drawing, and the HTML shows it as SVG."""

from datetime import date
from decimal import Decimal

from reportlab.graphics.charts.barcharts import VerticalBarChart
from reportlab.graphics.shapes import Drawing, Rect, String
from reportlab.lib.colors import HexColor

from wem_refunds.billing.documents.fonts import REGULAR, register_fonts
from wem_refunds.billing.documents.model import Cells, Chart, plain
from wem_refunds.billing.documents.style import LINE, QUIET, SERIES

_HEIGHT, _SIZE = 150, 7
_LEFT, _BOTTOM, _TOP = 62, 16, 20


def drawing_of(chart: Chart, width: float) -> Drawing:
    register_fonts()
    drawing, bars = Drawing(width, _HEIGHT), VerticalBarChart()
    bars.x, bars.y, bars.width, bars.height = _LEFT, _BOTTOM, int(width) - _LEFT - 2, _HEIGHT - _BOTTOM - _TOP
    bars.data = [
        [float(value) if isinstance(value, Decimal) else None for value in _values(cells)] for cells in chart.series
    ]
    bars.groupSpacing, bars.barSpacing = 8, 0
    highest = max(amount or 0 for series in bars.data for amount in series)

    days, amounts = bars.categoryAxis, bars.valueAxis
    days.categoryNames = [str(day.day) for day in _values(chart.days) if isinstance(day, date)]
    days.strokeColor, days.strokeWidth, days.visibleTicks = HexColor(QUIET), 0.5, False
    amounts.valueMin, amounts.valueMax, amounts.rangeRound = 0, max(highest, 0.05), "ceiling"
    amounts.labelTextFormat = ("${:,.0f}" if highest >= 10 else "${:,.2f}").format
    amounts.visibleAxis, amounts.visibleTicks, amounts.visibleGrid = False, False, True
    amounts.gridStrokeColor, amounts.gridStrokeWidth, amounts.maximumTicks = HexColor(LINE), 0.5, 6
    for axis in (days, amounts):
        axis.labels.fontName, axis.labels.fontSize, axis.labels.fillColor = REGULAR, _SIZE, HexColor(QUIET)

    for place, cells in enumerate(chart.series):
        colour, x, y = HexColor(SERIES[place]), _LEFT + 80 * place, _HEIGHT - 10
        bars.bars[place].fillColor, bars.bars[place].strokeColor = colour, None
        key = Rect(x, y - 1, _SIZE, _SIZE)
        key.fillColor, key.strokeColor = colour, None
        drawing.add(key)
        name = cells.table.columns[cells.column].heading
        drawing.add(String(x + 11, y, name, fontName=REGULAR, fontSize=_SIZE, fillColor=HexColor(QUIET)))
    drawing.add(bars)
    return drawing


def _values(cells: Cells) -> list[object]:
    return [plain(cells.table.rows[row][cells.column]) for row in cells.rows]

"""The HTML report of a comparison, with its tables and charts."""

from collections.abc import Sequence
from html import escape
from itertools import accumulate

from wem_refunds.data_warnings.finding import Finding
from wem_refunds.outputs.html import Chart, html_page, html_table
from wem_refunds.rules.cents import to_dollars
from wem_refunds.whatif.comparison import Side, caveats, gains

_MOST_POINTS = 6_000


def comparison_report(market: str, a: Side, b: Side, warnings: Sequence[Finding] = ()) -> str:
    sides = {"A": a, "B": b}
    days = sorted({*a.outcome.daily_refunds, *b.outcome.daily_refunds})
    codes = sorted(
        {*a.outcome.exposure_per_mw, *b.outcome.exposure_per_mw}, key=lambda c: (b.outcome.exposure_per_mw.get(c, 0), c)
    )
    factors = Chart("Refund factor against spare capacity", "Spare capacity (MW)", "Refund factor, weighted by credits")
    refunds = Chart("Cumulative refunds, before the annual caps", "Trading Day", "$")
    exposure = Chart(
        "Net exposure: refunds less rebates, before the annual caps", "$ per MW of credits", "", rows=len(codes)
    )
    for label, side in sides.items():
        outcome = side.outcome
        # Every tight interval is shown, and a sample of the rest.
        points = sorted(zip(outcome.spare_mw, outcome.mean_factor, strict=True))
        points = points[: _MOST_POINTS // 3] + points[_MOST_POINTS // 3 :: len(points) // _MOST_POINTS + 1]
        factors.add(
            label,
            [x for x, _ in points],
            [round(y, 4) for _, y in points],
            mode="markers",
            marker={"size": 4, "opacity": 0.6},
        )
        refunds.add(label, days, list(accumulate(outcome.daily_refunds.get(day, 0) for day in days)), mode="lines")
        amounts = [round(outcome.exposure_per_mw.get(code, 0), 2) for code in codes]
        exposure.add(label, amounts, codes, type="bar", orientation="h")
    described = [
        [
            label,
            side.title,
            f"{to_dollars(side.outcome.refunds_cents):,}",
            f"{to_dollars(side.outcome.unallocated_cents):,}",
        ]
        for label, side in sides.items()
    ]
    gained = [[g.participant, f"{g.a:,}", f"{g.b:,}", f"{g.gain:+,}"] for g in gains(a.outcome, b.outcome)]
    parts = [
        f"<p>Trading Days {days[0]} to {days[-1]}. Nobody is taken to run differently under other rules.</p>",
        html_table(["", "Rules", "Refunds ($)", "Unallocated ($)"], described, text_columns=2),
        *(f'<p class="note">{escape(note)}</p>' for note in caveats(a, b)),
        *(f'<p class="note">Warning: {escape(str(warning))}</p>' for warning in warnings),
        "<h2>Who gains and who loses under B</h2>",
        html_table(["Participant", "Net under A ($)", "Net under B ($)", "Gain ($)"], gained),
    ]
    return html_page(f"{market}: {a.name} against {b.name}", parts, [factors, refunds, exposure])

"""A statement's summary: the amounts that the run stores, and who pays them. Nothing here is recalculated."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from wem_refunds.billing.documents.formatting import dollars
from wem_refunds.billing.documents.model import Cell, Cells, Column, Due, Kind, Section, Sum, Table, summed
from wem_refunds.billing.runs import Run
from wem_refunds.engine.runs import Line

NOT_KNOWN, NOT_BILLED = "not known", "not billed"


class _Term(NamedTuple):
    name: str
    label: str
    is_taken: bool = False


_NET_TERMS = (
    _Term("rebate", "Rebate (clause 4.26.4)"),
    _Term("generation_refund", "Less generation refund (clause 4.26.3)", True),
    _Term("dsp_refund", "Less DSP refund (clause 4.26.3A)", True),
)
_KNOWN_TERMS = (
    _Term("capacity_payment", "Capacity payment (clause 4.29.1)"),
    _Term("net", "Net of rebate and refunds, as above"),
)
_MONTHLY_TERMS = (
    _Term("bilateral_credits", "Less credits traded bilaterally", True),
    _Term("intermittent_load_refund", "Less Intermittent Load refund (clause 4.28A.1)", True),
    _Term("supplementary_payment", "Supplementary capacity payment"),
    _Term("targeted_cost", "Less Targeted Reserve Capacity Cost", True),
    _Term("shared_cost", "Less Shared Reserve Capacity Cost (clause 4.28.4)", True),
    _Term("load_following_credit", "Load following credit"),
)


def known(amount: Decimal | None) -> Decimal:
    """Narrow the type of an amount that every run has."""
    assert amount is not None
    return amount


class Amounts:
    def __init__(self, run: Run, participant: str) -> None:
        self._run, self._participant = run, participant
        self._line: Line = run.lines[participant]
        self._last, self._difference = Column("Last billed ($)", Kind.MONEY), Column("Difference ($)", Kind.MONEY)
        self._now = Column(f"Now, run {run.number} ($)" if run.issued else "Now, draft ($)", Kind.MONEY)
        self._net = self._table(_NET_TERMS, _Term("net", "Net of rebate and refunds"))

    @property
    def net_billed(self) -> Cells:
        return self._net.cells(self._now, self._net.last)

    def due(self) -> Due:
        run, line = self._run, self._line
        amount = known(line.adjustment["net"])
        label = f"{'Amount' if run.number == 1 else 'Adjustment'} due for refunds and rebates"
        label += "" if run.issued else ", if this draft were issued"
        words = f"Payable {self._payer(amount)}" if amount else "Nothing is payable for refunds and rebates"
        text = "This is the month's rebate less its refunds."
        if line.last["net"] is not None:
            last, now = (self._with_payer(known(amounts["net"])) for amounts in (line.last, line.now))
            text = f"This is the change in the month's rebate less its refunds. Last billed: {last}. Now: {now}."
        return Due(f"{label} (AUD, excluding GST)", abs(amount), words, text, self._beside_the_settlement_amount())

    def _beside_the_settlement_amount(self) -> str:
        line, name = self._line, "clause 9.7.1 settlement amount"
        if (change := line.adjustment["settlement_amount"]) is None:
            return f"It leaves out the capacity payment and the other terms of the {name}, which is not known."
        if line.last["settlement_amount"] is not None:
            said, part = f"The change in the {name} is {self._with_payer(change)}", "this adjustment"
        elif line.last["net"] is not None:
            said, part = f"The {name} is {self._with_payer(change)}", "the month's whole net, billed or not"
        else:
            said, part = f"The {name} is {self._with_payer(change)}", "this amount"
        return f"{said}. That includes {part}: do not add the two."

    def net_section(self) -> Section:
        text = ["A net above 0 is payable to you, and one below 0 by you. The refunds are after the annual caps."]
        last, now = self._line.last["cap_relief"], known(self._line.now["cap_relief"])
        if now or last:
            before = f" (last billed: {dollars(last)})" if last is not None else ""
            text.append(
                f"The caps took {dollars(now)} off your refunds{before}. This cap relief is not a payment to you."
            )
        return Section("Refunds and rebates", text, table=self._net)

    def settlement_section(self) -> Section:
        line, total = self._line, _Term("settlement_amount", "Settlement amount")
        text = [
            "The whole Reserve Capacity settlement for the month: the capacity payment, plus the net above, and the "
            "other terms of clause 9.7.1. Above 0, it is payable to you."
        ]
        has_terms = any(amounts[total.name] is not None for amounts in (line.last, line.now))
        if line.now[total.name] is None:
            text.append("It is not known, which is not the same as 0: the month's settlement inputs were not all in.")
            text += ["What was last billed for it still stands."] * has_terms
        terms = [*_KNOWN_TERMS, *(_MONTHLY_TERMS if has_terms else [_Term(total.name, "Other terms")])]
        return Section("Settlement amount (clause 9.7.1)", text, table=self._table(terms, total))

    def _table(self, terms: Sequence[_Term], total: _Term) -> Table:
        table, line = Table([Column("Amount"), self._last, self._now, self._difference]), self._line

        def cell(term: _Term, column: Column, amount: Decimal | None, missing: str) -> Cell:
            if amount is None or term is not total:
                return missing if amount is None else amount
            sides = (
                [table.cells(column, row) for row, part in enumerate(terms) if part.is_taken == taken]
                for taken in (False, True)
            )
            # The terms that were last billed come from different runs if one of those had no settlement amount.
            return parts if (parts := summed(*sides)).value == amount else amount

        for term in (*terms, total):
            last, now, difference = line.last[term.name], line.now[term.name], line.adjustment[term.name]
            row = table.add(
                term.label,
                cell(term, self._last, last, NOT_BILLED),
                cell(term, self._now, now, NOT_KNOWN),
                total=term is total,
            )
            before = [] if last is None else [table.cells(self._last, table.last)]
            row.append(
                NOT_KNOWN if difference is None else Sum(difference, [table.cells(self._now, table.last)], before)
            )
        return table

    def _payer(self, amount: Decimal) -> str:
        return f"{'to' if amount > 0 else 'by'} {self._participant}"

    def _with_payer(self, amount: Decimal) -> str:
        return dollars(abs(amount)) + (f" payable {self._payer(amount)}" if amount else "")

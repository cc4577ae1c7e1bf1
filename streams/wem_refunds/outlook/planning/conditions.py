"""Read the market's conditions around one facility from the engine, in MW so that any date's price can apply."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.engine.intervals.money import IntervalAmounts
from wem_refunds.rules import refunds
from wem_refunds.rules.arrays import MILLION, Flags, Floats, Ints, millionths

Columns = TypeVar("Columns", bound=tuple[object, ...])


class Conditions(NamedTuple):
    """The market's spare capacity, outages and rebate shares, by interval.

    `sibling` means the owner's other facilities, and `rival` everyone else's. Spare capacity is as if the planned
    facility had no outage. `payers` counts the interval's elements in `Payers`.
    """

    spare_w: Ints
    dsp_spare_w: Ints
    sibling_out_w: Ints
    rival_out_w: Ints
    sibling_share_w: Ints
    rival_share_w: Ints
    dsp_refund_per_price: Floats
    own_dsp_refund_per_price: Floats
    forced_w: Ints
    shortfall_w: Floats
    payers: Ints


class Payers(NamedTuple):
    """The other facilities that pay refunds: one element for each facility and interval, in order of interval."""

    facility: Ints
    is_sibling: Flags
    floor: Floats
    deficit_w: Ints
    shortfall_w: Floats


def out_of_service_w(grid: Grid) -> Ints:
    return (grid.obligations.full_w - grid.available_w) * grid.scheduled


def read_conditions(money: IntervalAmounts, column: int, owned: Flags, deficit_w: Ints) -> tuple[Conditions, Payers]:
    """The conditions in `money`'s intervals, for the facility in `column`.

    `owned` marks the owner's facilities. `deficit_w` is the part of the grid's deficits that is to count.
    """
    grid = money.grid
    others = np.arange(grid.shape[1]) != column
    sibling, rival = np.broadcast_to(owned & others, grid.shape), ~owned & others
    out_w, spare_w = out_of_service_w(grid), millionths(grid.spare_mw)
    max_hours = grid.register.max_hours[grid.records]
    dsp_refund = refunds.dsp_refund(np.ones(1), money.dsp_shortfall_w / MILLION, max_hours)
    shortfall_w = money.shortfall_by_holder_w
    cells = np.nonzero(((deficit_w > 0) | (shortfall_w != 0)) & others)
    conditions = Conditions(
        spare_w=spare_w + out_w[:, column],
        dsp_spare_w=np.minimum(spare_w, (grid.contribution_w * grid.dsp).sum(axis=1)),
        sibling_out_w=(out_w * sibling).sum(axis=1),
        rival_out_w=(out_w * rival).sum(axis=1),
        sibling_share_w=(money.share_w * sibling).sum(axis=1),
        rival_share_w=(money.share_w * rival).sum(axis=1),
        dsp_refund_per_price=dsp_refund.sum(axis=1),
        own_dsp_refund_per_price=(dsp_refund * sibling).sum(axis=1),
        forced_w=grid.logged_forced_w[:, column].copy(),
        shortfall_w=shortfall_w[:, column].copy(),
        payers=np.bincount(cells[0], minlength=grid.shape[0]),
    )
    return conditions, Payers(cells[1], sibling[cells], grid.floor_factor[cells], deficit_w[cells], shortfall_w[cells])


def joined(parts: Sequence[Columns]) -> Columns:
    """Concatenate named tuples of arrays, field by field."""
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def taken(columns: Columns, places: Ints) -> Columns:
    return type(columns)(*(np.asarray(column)[places] for column in columns))


def ranges(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """For each number in each range, which range it is in, and the number.

    >>> [part.tolist() for part in ranges(np.array([5, 0, 9]), np.array([2, 0, 1]))]
    [[0, 0, 2], [5, 6, 9]]
    """
    which = np.repeat(np.arange(len(count)), count)
    return which, np.arange(len(which)) + (first - np.cumsum(count) + count)[which]


def running_total(values: Ints | Floats | Flags) -> Floats:
    """Element n is the sum of the first n values, so that two of them give the sum of any run."""
    return np.concatenate([[0.0], np.cumsum(values)])

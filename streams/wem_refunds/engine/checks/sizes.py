"""Estimate each facility's size, for the checks that find quantities far too large for their facility."""

from functools import lru_cache

import numpy as np

from wem_refunds.engine.store.register import NO_RECORD, Register
from wem_refunds.rules.arrays import MILLION, Ints
from wem_refunds.rules.time import stamp

# Credits are set for a hot day, so a plant can run well above them. MW sent as MWh doubles a reading.
FAR_ABOVE = 1.5
_TOO_FAR_FOR_MW = 20
# A wind or solar farm's credits are a small part of its size.
_NAMEPLATE_PER_CREDIT = 20
# Stands in for an unknown size. The extra watt tells it from a facility of exactly 1,000 MW.
_LARGER_THAN_ANY_FACILITY_W = 1_000 * MILLION + 1


@lru_cache(maxsize=16)
def sizes_w(register: Register) -> Ints:
    """The likely size of the facility, for each record in the register."""
    stated = [
        record.sent_out_capacity_mw
        or record.relevant_demand_mw
        or record.credits_mw * (_NAMEPLATE_PER_CREDIT if record.kind == "non_scheduled" or record.relevant_level else 1)
        for record in register.records
    ]
    size_w = (np.array(stated) * MILLION).astype(np.int64)
    size_w[NO_RECORD] = 0
    return np.where(size_w > 0, size_w, _LARGER_THAN_ANY_FACILITY_W)


def far_above(watts: int, size_w: int, interval: int) -> str:
    size = f"its {size_w / MILLION:,.1f} MW" if size_w != _LARGER_THAN_ANY_FACILITY_W else "the size of any facility"
    return f"far above {size}, up to {watts / MILLION:,.1f} MW at {stamp(interval)}"


def likely_unit(watts: int, size_w: int) -> str:
    """What a reading that is far too large was probably given in."""
    return "MW" if size_w != _LARGER_THAN_ANY_FACILITY_W and watts < _TOO_FAR_FOR_MW * size_w else "kWh"

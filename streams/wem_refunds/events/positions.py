"""The event of the topic `positions`: what a participant was obliged to provide, offered and delivered."""

from wem_refunds.events.base import (
    Code,
    Effect,
    Event,
    Quantity,
    SignedQuantity,
    Stamp,
    VisibleTo,
)


class Position(Event, tag="position"):
    """A participant's aggregated position in an interval, for clause 4.26.2."""

    KEY = ("participant", "interval")
    TOPIC = "positions"
    EFFECT = Effect.INTERVALS
    VISIBLE_TO = VisibleTo.NAMED_PARTICIPANT
    COLUMNS = (
        "rcoq_mw",
        "forced_outage_mw",
        "pre_stem_forced_outage_mw",
        "load_rcoq_mw",
        "net_contract_mwh",
        "plan_shortfall_mwh",
        "own_demand_mwh",
        "stem_mwh",
        "ancillary_mwh",
        "dispatch_schedule_mwh",
        "metered_schedule_mwh",
        "stem_submission",
        "stem_suspended",
        "generation_corporation",
    )

    participant: Code
    interval: Stamp
    rcoq_mw: Quantity
    forced_outage_mw: Quantity = 0
    pre_stem_forced_outage_mw: Quantity = 0
    load_rcoq_mw: Quantity = 0
    net_contract_mwh: SignedQuantity = 0
    plan_shortfall_mwh: Quantity = 0
    own_demand_mwh: Quantity = 0
    stem_mwh: Quantity = 0
    ancillary_mwh: Quantity = 0
    dispatch_schedule_mwh: Quantity = 0
    metered_schedule_mwh: Quantity = 0
    stem_submission: bool = True
    stem_suspended: bool = False
    generation_corporation: bool = False

"""What each event type must declare for the rest of the product to handle it."""

from wem_refunds.events import EVENT_CLASSES, Effect, Event, VisibleTo


def test_every_declared_event_type_is_listed_and_says_what_it_bears_on():
    declared = {own for own in Event.__subclasses__() if own.__module__.startswith("wem_refunds.events")}
    assert declared == set(EVENT_CLASSES.values())
    assert {own.EFFECT for own in declared} == set(Effect)


def test_a_type_that_its_facilitys_holder_may_see_names_the_facility_and_a_time():
    fields = {
        name: set(own.__struct_fields__)
        for name, own in EVENT_CLASSES.items()
        if own.VISIBLE_TO is VisibleTo.FACILITY_HOLDER
    }
    assert all("facility" in names for names in fields.values())
    assert [name for name, names in fields.items() if not names & {"interval", "dispatch_interval"}] == ["outage_span"]

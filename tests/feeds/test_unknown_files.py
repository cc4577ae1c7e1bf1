"""A file that we do not know is called unknown. One that is nearly of a known kind is told what it lacks."""

import pytest

from tests.feeds import samples, today
from wem_refunds.errors import UnknownFormatError, UnreadableFileError


@pytest.mark.parametrize(
    "header",
    [
        "Trading Date,Interval Number,Trading Interval,Reference Trading Price,Extracted At",
        "Trading Date,Trading Interval,Participant Code,Facility Code,Offer Price,Offer Quantity",
        "Dispatch Interval,Facility Code,Market Service,Cleared Quantity,Extracted At",
        "Participant Code,Participant Name,Address,City,Extracted At",
        "Participant Code,Facility Code,Loss Factor",
        "Capacity Year,Facility,Component,Network Access Quantity",
        "Facility,Status,Fuel,Latitude",
        "Name,Type,Colour",
        "Start,End,Who,Room",
    ],
)
def test_sharing_times_and_codes_with_a_known_format_is_no_likeness(read, header):
    with pytest.raises(UnknownFormatError, match=f"no known format. Its first row is '{header.split(',')[0]}', "):
        read(f"{header}\n{',1' * header.count(',')}\n")


@pytest.mark.parametrize(
    ("content", "column", "instead", "title"),
    [
        (samples.SCADA, "Energy Generated (MWh)", "Output", "facility SCADA"),
        (samples.SHORT_SCADA_HEADER, "Energy Generated (MWh)", "Energy (kWh)", "facility SCADA"),
        (samples.FIVE_MINUTES, "Average MWh", "Average MW", "five-minute SCADA"),
        (samples.FIVE_MINUTES, "Facility Code", "Plant", "five-minute SCADA"),
        (samples.REGISTER, "credits_mw", "credits", "a register"),
        (samples.PRICES, "price_per_mw_year", "price", "a table of price events"),
        (today.FACILITIES, "Facility Class", "Facility Type", "a list of facilities"),
        (today.TABLES["obligations"], "Component", "Part", "obligations"),
        (today.TABLES["windows"], "ESROI Trading Interval End", "Last", "storage windows"),
        (today.TABLES["generator outages"], "FacilityRAC", "Left", "generator outages"),
        ("facility,from,to,kind,mw\n", "kind", "Notes", "an outage log"),
        ("facility,from,to,kind,mw\n", "mw", "Size", "an outage log"),
    ],
    ids=lambda value: value[:20],
)
def test_a_near_miss_names_the_column_that_it_lacks(read, content, column, instead, title):
    with pytest.raises(UnreadableFileError, match=f"looks like {title}, but lacks the column") as caught:
        read(content.replace(column, instead))
    assert column in caught.value.reason.partition("It has")[0]

"""Small invented files in the formats of the market since October 2023."""

from tests.feeds.saving import as_text

OUTAGE = {
    "OutageNumber": "1001",
    "Facility": "GAS_1",
    "Description": 'Tube leak, "B" side',
    "OutageType": "Forced",
    "CommencementInterval": "2024-02-21 17:00:00.0000000",
    "EndInterval": "2024-02-21 17:55:00.0000000",
    "Status": "Approved",
    "FacilityRAC": "40.5",
    "ModifiedDateTime": "2024-02-22 09:15:07.1234567",
    "Contingency": "None",
}
MODIFIED = 1708564507


def generator_outages(*changes):
    return as_text([list(OUTAGE), *(list((OUTAGE | change).values()) for change in changes)])


OBLIGATIONS_HEADER = (
    "Capacity Year,Facility Code,Component,Trading Interval,"
    + "".join(f"{stem}Rcoq DI{number}," for stem in ("Stem ", "") for number in range(1, 7))
    + "Extracted At\n"
)


def obligations(*rows):
    """Each is a component of the facility that its name starts with, a time on 21 February 2024, and its six values."""
    return OBLIGATIONS_HEADER + "".join(
        f"2023,{'_'.join(component.split('_')[:2])},{component},2024-02-21 {clock}:00,{'999.5,' * 6}"
        f"{','.join(map(str, six))},{'' if place else '2024-03-08 08:30:06'}\n"
        for place, (component, clock, six) in enumerate(rows)
    )


WINDOWS_HEADER = "Trading Date,ESROI Trading Interval Start,ESROI Trading Interval End,Extracted At\n"
FACILITIES = (
    "Participant Code,Participant Name,Facility Code,Facility Class,System Size (MW),Extracted At\n"
    "ALPHA,Alpha Pty Ltd,GAS_1,Scheduled Facility,999.5,2026-10-16 06:30:18\n"
    "ALPHA,Alpha Pty Ltd,TOWN_BESS1,Scheduled Facility,200,\n"
    "ALPHA,Alpha Pty Ltd,PACK_1,Scheduled Facility,20,\n"
    "BETA,Beta Limited,WIND_1,Semi-Scheduled Facility,80,\n"
    "BETA,Beta Limited,TIP_1,Non-Scheduled Facility,2,\n"
    "BETA,Beta Limited,MILL_DSP,Demand Side Programme,,\n"
    "BETA,Beta Limited,MILL_IL,Non-Dispatchable Load,,\n"
    "WIRES,Wires,NTWK,Network,,\n"
)
CREDITS = (
    "Market Participant,Facility,2022-23,2023-24,2024-25,Extracted At\n"
    "Alpha,GAS_1,150.000,150.000,140.500,2025-10-21 12:05:00\n"
    "Alpha,TOWN_BESS1,,46.250,45.250,\n"
    "Alpha,PACK_1,,10.000,10.000,\n"
    "Gamma,WIND_1,20.000,21.000,21.000,\n"
    "Beta,MILL_DSP,20.000,22.000,,\n"
    "Alpha,OLD_1,190.000,193.000,,\n"
    "Alpha,OLDER_1,55.000,,,\n"
    "Alpha,NEVER_1,,,,\n"
)
TABLES = {
    "generator outages": generator_outages(
        {"CommencementInterval": "2024-02-21 17:00:00", "EndInterval": "2024-02-22 00:00:00"}
        | {"ModifiedDateTime": "2024-02-22 09:15:07", "Description": "two,\nlines"}
    ),
    "obligations": obligations(("GAS_1_A", "17:00", [1000.5] * 6), ("GAS_1_B", "17:00", [0.25] * 6)),
    "windows": WINDOWS_HEADER + "2024-02-01,16:30,20:00,2024-09-30 06:40:00\n2024-02-21,17:30,21:00,\n",
    "log": "Facility,From,To,Type,MW out,Ref\nGAS_1,2024-02-21 17:00,2024-02-22 00:00,Forced,1000.5,7\n",
    "facilities": FACILITIES,
    "mixed": "type,trading_day,start,end,facility,id,kind,mw\nstorage_window,2024-02-21,16:30,20:30,,,,\n"
    "outage_span,,2024-02-21 17:00,2024-02-22 00:00,GAS_1,7,forced,2.5\n",
}

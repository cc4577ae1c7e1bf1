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

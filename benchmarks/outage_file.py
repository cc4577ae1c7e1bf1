"""An invented issue of the operator's outage file, as large and as wide as the notes say that it is."""

import csv
import random
from datetime import datetime, timedelta

from tests.feeds.today import OUTAGE

_COLUMNS = 37
_WORDS = ["boiler", "tube", "leak,", '"B" side', "inspection", "mill", "fan\n", "derated", "statutory", "repairs;"]


def write(path, size):
    """Gives the count of outages."""
    rng, others = random.Random(1), [f"Other{number}" for number in range(_COLUMNS - len(OUTAGE))]
    with path.open("w", newline="", encoding="utf-8") as file:
        rows, count = csv.DictWriter(file, [*OUTAGE, *others]), 0
        rows.writeheader()
        while file.tell() < size:
            count, start = count + 1, datetime(2023, 10, 1) + timedelta(minutes=5 * rng.randrange(300_000))
            times = {
                "CommencementInterval": start,
                "EndInterval": start + timedelta(minutes=5 * rng.randrange(2_000)),
                "ModifiedDateTime": start + timedelta(seconds=rng.randrange(1_000_000)),
            }
            rows.writerow(
                OUTAGE
                | {name: f"{moment:%Y-%m-%d %H:%M:%S}.0000000" for name, moment in times.items()}
                | {name: " ".join(rng.choices(_WORDS, k=12)) for name in ("Description", "Contingency", others[0])}
                | {name: rng.choice(["", "False", "12.5", "Not required"]) for name in others[1:]}
                | {"OutageNumber": count, "Facility": f"UNIT_{rng.randrange(150)}", "FacilityRAC": rng.randrange(300)}
            )
    return count

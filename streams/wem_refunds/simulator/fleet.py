"""An invented fleet with 4,900 MW of Capacity Credits, however many facilities share them."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


class Technology(StrEnum):
    COAL = "COAL"
    GAS = "GAS"
    PEAKER = "PEAK"
    WIND = "WIND"
    SOLAR = "SOLAR"
    DSP = "DSP"


MERIT_ORDER = (Technology.COAL, Technology.GAS, Technology.PEAKER)
CREDITS_MW = {
    Technology.COAL: 1500,
    Technology.GAS: 1850,
    Technology.PEAKER: 1150,
    Technology.WIND: 200,
    Technology.SOLAR: 50,
    Technology.DSP: 150,
}
# The first coal unit and the first peaker are scripted by `story.py`, so they keep their size in any fleet.
STORY_UNIT_MW = {Technology.COAL: 320, Technology.PEAKER: 110}
SHARE_OF_FACILITIES = {
    Technology.COAL: 0.1,
    Technology.PEAKER: 0.3,
    Technology.WIND: 0.17,
    Technology.SOLAR: 0.08,
    Technology.DSP: 0.06,
}
MIN_FACILITIES = 8
PARTICIPANTS = (
    "BANKSIA",
    "BORONIA",
    "DRYANDRA",
    "GREVILLEA",
    "HAKEA",
    "JARRAH",
    "KARRI",
    "MARRI",
    "SHEOAK",
    "TINGLE",
    "TUART",
    "WANDOO",
)

NAMEPLATE_PER_CREDIT = {Technology.WIND: 4.0, Technology.SOLAR: 5.0}
DSP_DEMAND_PER_CREDIT = 1.5
DSP_MIN_LOAD_PER_CREDIT = 0.4


@dataclass(frozen=True)
class Facility:
    code: str
    participant: str
    technology: Technology
    credits_mw: float


class Fleet:
    def __init__(self, rng: np.random.Generator, size: int) -> None:
        if size < MIN_FACILITIES:
            raise ValueError(f"a simulated fleet needs at least {MIN_FACILITIES} facilities, not {size}")
        self.facilities: list[Facility] = []
        for technology, count in _counts(size).items():
            for number, credits_mw in enumerate(_split_credits(rng, technology, count), start=1):
                participant = PARTICIPANTS[len(self.facilities) % len(PARTICIPANTS)]
                code = f"{participant}_{technology}_{number}"
                self.facilities.append(Facility(code, participant, technology, credits_mw))
        self.codes = [facility.code for facility in self.facilities]
        self.credits_mw: Floats = np.array([facility.credits_mw for facility in self.facilities])
        self.columns: dict[Technology, Indices] = {
            technology: np.flatnonzero([facility.technology is technology for facility in self.facilities])
            for technology in Technology
        }
        self.scheduled: Indices = np.concatenate([self.columns[technology] for technology in MERIT_ORDER])
        self.story_coal = int(self.columns[Technology.COAL][0])
        self.story_peaker = int(self.columns[Technology.PEAKER][0])

    def __len__(self) -> int:
        return len(self.facilities)


def _counts(size: int) -> dict[Technology, int]:
    counts = {
        technology: max(2 if technology in STORY_UNIT_MW else 1, int(share * size))
        for technology, share in SHARE_OF_FACILITIES.items()
    }
    counts[Technology.GAS] = size - sum(counts.values())
    return {technology: counts[technology] for technology in Technology}


def _split_credits(rng: np.random.Generator, technology: Technology, count: int) -> list[float]:
    fixed = [float(STORY_UNIT_MW[technology])] if technology in STORY_UNIT_MW else []
    weights = rng.uniform(0.5, 1.5, count - len(fixed))
    shares = (CREDITS_MW[technology] - sum(fixed)) * weights / weights.sum()
    # Two decimals, so that a half hour's energy at full output is exact to three.
    return fixed + [max(0.01, round(float(mw), 2)) for mw in shares]

"""The daily and seasonal shapes of load, wind and sun, for the 48 intervals of a Trading Day."""

import math
from datetime import date, timedelta

import numpy as np

from wem_refunds.rules.time import INTERVALS_PER_DAY
from wem_refunds.simulator.fleet import Floats

HOUR_OF_DAY: Floats = (8 + np.arange(INTERVALS_PER_DAY, dtype=np.float64) / 2) % 24
# At the height of summer: the chance that a hot spell starts on a day, and what the hottest adds to the peak.
_HOT_SPELL_CHANCE = 0.18
_COOLING_MW = 500


def bump(hour: float, width_hours: float) -> Floats:
    """A bell curve over the day's intervals, which is 1 at the hour and wraps around midnight."""
    distance = (HOUR_OF_DAY - hour + 12) % 24 - 12
    return np.exp(-0.5 * (distance / width_hours) ** 2)


def hot_spells(rng: np.random.Generator, first: date, days: int) -> Floats:
    """Each day's heat, from 0 to 1. Spells last up to three days, and come from late November to early April."""
    heat = np.zeros(days)
    for number in range(days):
        season = (_summer(first + timedelta(days=number)) - 0.4) / 0.6
        if rng.random() < _HOT_SPELL_CHANCE * season:
            spell = heat[number : number + int(rng.integers(1, 4))]
            spell[:] = rng.uniform(0.4, 1, len(spell))
    return heat


def load_mw(rng: np.random.Generator, day: date, heat: float = 0) -> Floats:
    """Operational load: an evening peak, highest in summer and in winter, and a midday dip from rooftop solar."""
    summer = _summer(day)
    evening_peak_mw = 1200 + 350 * max(0, summer) + 300 * max(0, -summer) + rng.normal(0, 190)
    shape = 1750 + 330 * bump(7.5, 1.5) - 250 * bump(12, 2) - 200 * bump(3, 2) + evening_peak_mw * bump(18, 2.3)
    shape += heat * _COOLING_MW * bump(17, 3.5)
    weekend = 0.93 if day.weekday() >= 5 else 1.0
    return weekend * shape + rng.normal(0, 12, INTERVALS_PER_DAY)


def wind_share(rng: np.random.Generator, farms: int) -> Floats:
    """Output as a share of nameplate, by interval and farm: the day's wind plus the afternoon sea breeze."""
    regional = rng.uniform(0.05, 0.55) + 0.15 * bump(16, 3)
    return np.clip(regional[:, None] * rng.normal(1, 0.12, (INTERVALS_PER_DAY, farms)), 0, 1)


def solar_share(rng: np.random.Generator, day: date, farms: int) -> Floats:
    daylight_hours = 12 + 2 * _summer(day)
    sun = np.clip(1 - (2 * (HOUR_OF_DAY - 12.25) / daylight_hours) ** 2, 0, 1)
    return sun[:, None] * rng.uniform(0.6, 1, farms)


def forecast_of(rng: np.random.Generator, actual_mw: Floats, error: float) -> Floats:
    """A forecast that is wrong by a share that drifts through the day, with `error` as its standard deviation."""
    angle = 2 * np.pi * HOUR_OF_DAY / 24
    level, early, late = rng.normal(0, error / math.sqrt(2), 3)
    share: Floats = np.maximum(0, 1 + level + early * np.sin(angle) + late * np.cos(angle))
    return np.round(actual_mw * share, 1)


def _summer(day: date) -> float:
    """1 at the start of February, -1 at the start of August."""
    return math.cos(2 * math.pi * (day.timetuple().tm_yday - 32) / 365)

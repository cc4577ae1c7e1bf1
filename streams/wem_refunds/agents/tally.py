"""What a worker has done since it started. Only committed work is counted."""

from collections import Counter
from dataclasses import dataclass, field

from wem_refunds.engine.series import Collisions


@dataclass
class Tally:
    accepted: int = 0
    rejected: int = 0
    collisions: Collisions = field(default_factory=Collisions)
    rows: Counter[str] = field(default_factory=Counter)
    restated: int = 0
    withdrawn: int = 0

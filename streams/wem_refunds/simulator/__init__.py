"""A seeded, invented market of WEM size, as the events that its operator would send."""

from wem_refunds.simulator.feed import Simulator
from wem_refunds.simulator.story import Story
from wem_refunds.simulator.today import TodaysSimulator

__all__ = ["Simulator", "Story", "TodaysSimulator"]

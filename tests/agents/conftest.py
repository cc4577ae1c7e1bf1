from contextlib import closing

import pytest

from tests.agents.crowd import Crowd
from wem_refunds.agents import stage


@pytest.fixture
def crowd(cluster, monkeypatch):
    # The stages take turns on one thread, so each one's wait holds up the others.
    monkeypatch.setattr(stage, "_POLL_SECONDS", 0.01)
    with closing(Crowd(cluster)) as own:
        yield own

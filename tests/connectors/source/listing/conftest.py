"""A listed folder that is polled by hand, with no broker."""

import logging
import threading
import time
from contextlib import ExitStack, closing

import pytest

from tests.listing_server import Site
from wem_refunds.connectors.source.listing.address import Address
from wem_refunds.connectors.source.listing.folder import ListedFolder
from wem_refunds.connectors.source.listing.settings import ListingSettings


class Watcher:
    def __init__(self, url, state, **settings):
        self.stopping, self._claim = threading.Event(), ExitStack()
        settings = ListingSettings(**{"poll_seconds": 0.01} | settings)
        self.folder = ListedFolder(Address.parse(url), settings, state, "wem", self.stopping)
        self._claim.enter_context(self.folder.claimed())

    def poll(self, settle=0):
        """The files that a connector would send, in order, with their text."""
        time.sleep(0.011)
        sent = {}
        for name in self.folder.ready(settle):
            with self.folder.taken(name) as arrival:
                sent[name] = arrival.copy.read_text()
                self.folder.record_sent(arrival)
        return sent

    def close(self):
        self._claim.close()


@pytest.fixture
def opened():
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


@pytest.fixture
def site(opened):
    return opened(Site())


@pytest.fixture
def watch(opened, tmp_path, caplog):
    caplog.set_level(logging.INFO, "wem_refunds")
    return lambda url, **settings: opened(Watcher(url, tmp_path / "state", **settings))

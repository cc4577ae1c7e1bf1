"""Tokens, and a server in the test's own process."""

import asyncio
import threading
import urllib.error
import urllib.request
from contextlib import contextmanager
from typing import NamedTuple

from tests.in_process import call
from tests.kafka.ports import free_ports
from wem_refunds.agents.app import running_app, site_of
from wem_refunds.cli.web_options import WebOptions
from wem_refunds.web.site import add_site


class Reply(NamedTuple):
    status: int
    headers: dict
    body: bytes


def issue(file, *options):
    done = call("token", "--file", file, *options)
    assert done.code == 0, done.stderr
    return done.stdout.strip()


def fetch(port, path, token=None, tls=None, method="GET"):
    address = f"{'https' if tls else 'http'}://127.0.0.1:{port}{path}"
    request = urllib.request.Request(
        address, None, {"Authorization": f"Bearer {token}"} if token else {}, method=method
    )
    try:
        response = urllib.request.urlopen(request, timeout=120, context=tls)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return Reply(response.status, dict(response.headers), response.read())


@contextmanager
def served(source, extend=lambda app: None, **options):
    """Faust's own server, on a thread. Gives its port."""
    (port,) = free_ports(1)
    settings, started, stopping = WebOptions(port, **options).settings(), threading.Event(), threading.Event()

    def build(app):
        add_site(site_of(app), source, settings)
        extend(app)

    async def serve():
        async with running_app(settings, build):
            started.set()
            await asyncio.to_thread(stopping.wait)

    thread = threading.Thread(target=asyncio.run, args=[serve()])
    thread.start()
    try:
        assert started.wait(120)
        yield port
    finally:
        stopping.set()
        thread.join()

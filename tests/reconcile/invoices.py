"""Sample results, and a helper that runs `diff` on an invoice against them."""

from pathlib import Path

from tests.in_process import call

OURS = """month,participant,capacity_payment,generation_refund,rebate,net
2023-03,KARRI,1200000.00,8150.25,150.25,-8000.00
2023-03,JARRAH,640000.00,0.00,8000.00,8000.00
"""


def saved(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def check(invoice, *options, ours=OURS):
    return call("diff", saved("ours.csv", ours), saved("invoice.csv", invoice), *options)

"""A document's file name. Codes are users' text, and a name goes into paths and HTTP headers."""

import hashlib
import re

from wem_refunds.billing.runs import Run
from wem_refunds.rules.time import month_name

_UNSAFE = re.compile(r"[^A-Z0-9_-]+")


def file_name(run: Run, participant: str, format: str) -> str:
    """Such as WEM.2022-11.ALPHA.run-2.pdf. It is ASCII, and distinct even where file names ignore case."""
    name = f"run-{run.number}" if run.issued else "draft"
    return ".".join([_safe(run.market), month_name(run.month), _safe(participant), name, format])


def _safe(code: str) -> str:
    # Windows keeps some names for devices, whatever follows their first dot.
    if not _UNSAFE.search(code) and not re.fullmatch(r"-.*|CON|PRN|AUX|NUL|COM\d|LPT\d", code):
        return code
    return f"{_UNSAFE.sub('_', code).strip('_-') or '_'}~{hashlib.sha256(code.encode()).hexdigest()[:12]}"

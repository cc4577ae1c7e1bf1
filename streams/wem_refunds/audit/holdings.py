"""These names have moved to `visibility.py`."""

from wem_refunds.audit.visibility import ALWAYS, OTHERS, Holdings, holdings_of, overlap

__all__ = ["ALWAYS", "OTHERS", "Holdings", "holdings_of", "overlap"]

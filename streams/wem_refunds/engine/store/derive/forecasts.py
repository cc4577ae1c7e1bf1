"""Combine forecast events that each give only some quantities into one forecast for each interval."""

from typing import Any

import msgspec
import orjson

from wem_refunds.engine.store.documents import Document, DocumentsByKey, json_to_keep, layers_of

QUANTITIES = ("load_mw", "non_scheduled_mw", "available_mw", "dsp_load_mw")
_TOTAL = "total_outage_mw"


def whole_forecasts(shelf: DocumentsByKey) -> DocumentsByKey:
    """One forecast for each interval that has any. It keeps `states_only` if some quantity was never given."""
    if not any(document.is_partial for document in shelf.values()):
        return shelf
    overlaid = {fact: _overlaid(layers) for fact, layers in layers_of(shelf).items()}
    return {fact: document for fact, document in overlaid.items() if document}


def _overlaid(layers: list[Document]) -> Document | None:
    quantities: dict[str, Any] = {}
    is_made = False
    for document in layers:
        fields = orjson.loads(document.body)
        quantities |= {name: fields.get(name) for name in fields.get("states_only") or QUANTITIES}
        quantities |= {_TOTAL: fields[_TOTAL]} if _TOTAL in fields else {}
        is_made = is_made or not fields.get("amends_only")
    if not is_made or "load_mw" not in quantities:
        return None
    stated = [name for name in QUANTITIES if name in quantities]
    body = {"type": "forecast", "interval": layers[-1].fact}
    body |= {name: quantities[name] for name in (*stated, _TOTAL) if quantities.get(name) is not None}
    lacking = {"states_only": stated} if len(stated) < len(QUANTITIES) else {}
    return msgspec.structs.replace(layers[-1], key=layers[-1].fact, body=json_to_keep(body | lacking))

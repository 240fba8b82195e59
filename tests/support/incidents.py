"""Incidents that no engine grouped, for testing what comes after the store."""

from contextlib import closing

from aftershock.model.incidents import Incident, Moment
from aftershock.settings import Settings
from aftershock.store.database import store_url
from aftershock.store.incidents import IncidentChange, append_incidents
from aftershock.store.store import Store
from tests.support.alerts import severity_of, when


def incident(name, symbols, score=3.0, **fields):
    """A jump in each symbol. It takes in any stored incident that has one of them."""
    ids, severity = [f"jump-{symbol}" for symbol in symbols], severity_of(score)
    first = {"ts": when(100), "alert_id": ids[0], "symbol": symbols[0], "kind": "jump"}
    facts = {"start_ts": when(100), "end_ts": None, "warned_ts": when(100), "direction": "down"}
    facts |= {"summary": f"{name} has {len(symbols)}", "market_wide": len(symbols) > 1}
    return Incident(
        id=name,
        symbols=symbols,
        alert_ids=ids,
        kinds={"jump": len(ids)},
        score=score,
        severity=severity,
        lead_alert_id=ids[0],
        size_bp=80,
        timeline=[Moment(**first, severity=severity, score=score, text="It jumped")],
        **facts | fields,
    )


def store_incidents(database, *incidents):
    changes = [
        IncidentChange(each, [(f"jump-{symbol}", symbol, "jump") for symbol in each.symbols])
        for each in incidents
    ]
    with closing(Store(store_url(Settings(database=database)))) as store:
        store.transact(append_incidents, changes)

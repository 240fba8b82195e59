"""Stored incidents with their alerts, for testing the console."""

from contextlib import closing

from aftershock.model.incidents import Incident, Moment
from aftershock.settings import Settings
from aftershock.store.database import store_url
from aftershock.store.incidents import IncidentChange, append_incidents
from aftershock.store.rows import append_alerts
from aftershock.store.store import Store
from tests.support.alerts import growing_move, path, severity_of, when

_PATH = path((90, 100), (110, 91))


def fall(name, score, second=100, symbols=None):
    """An incident, and a price move in each of its symbols. By default, `name` is its one symbol.

    It takes the place of any stored incident that has one of those symbols.
    """
    symbols, ts = symbols or [name], when(second)
    times = {"ts": ts, "detected_ts": ts, "warned_ts": ts}
    alerts = [growing_move(s, score, path=_PATH)[0].model_copy(update=times) for s in symbols]
    shown = set(Moment.model_fields) - {"alert_id", "text"}
    incident = Incident(
        id=name,
        start_ts=ts,
        end_ts=None,
        warned_ts=ts,
        symbols=symbols,
        alert_ids=[alert.id for alert in alerts],
        kinds={"price_move": len(alerts)},
        score=score,
        severity=severity_of(score),
        summary=f"{name} fell",
        market_wide=len(symbols) > 1,
        lead_alert_id=alerts[0].id,
        direction="down",
        size_bp=1_000 / score,
        timeline=[
            Moment(**alert.model_dump(include=shown), alert_id=alert.id, text=alert.summary)
            for alert in alerts[:30]
        ],
    )
    return incident, alerts


def store_falls(database, *falls):
    changes = [
        IncidentChange(incident, [(alert.id, alert.symbol, alert.kind.value) for alert in alerts])
        for incident, alerts in falls
    ]
    with closing(Store(store_url(Settings(database=database)))) as store:
        store.transact(append_alerts, [alert for _, alerts in falls for alert in alerts])
        store.transact(append_incidents, changes)

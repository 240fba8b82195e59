"""Scored alerts that no detector made, for testing what comes after the engine."""

from contextlib import closing

import numpy as np

from aftershock.model.alerts import Alert, Severity
from aftershock.model.times import format_time
from aftershock.settings import Settings
from aftershock.store.database import store_url
from aftershock.store.rows import append_alerts
from aftershock.store.store import Store
from tests.support.markets import at

LEVELS = {"warning_score": 2.5, "critical_score": 5.0}


def when(seconds):
    return format_time(at(seconds))


def path(*corners):
    """A point a second between these pairs of second and price."""
    seconds, prices = zip(*corners, strict=True)
    return [
        {"ts": when(second), "price": price, "bid": price - 0.02, "ask": price + 0.02}
        for second in range(seconds[0], seconds[-1] + 1)
        for price in [round(float(np.interp(second, seconds, prices)), 2)]
    ]


def severity_of(score):
    return list(Severity)[sum(score >= level for level in LEVELS.values())]


def scored(kind, symbol, score, **evidence):
    return Alert(
        id=f"{kind}-{symbol}",
        kind=kind,
        symbol=symbol,
        ts=when(100),
        detected_ts=when(100),
        severity=severity_of(score),
        score=score,
        statistic=score,
        threshold=1,
        p_value=None,
        summary=f"{symbol} had a {kind} of {score}",
        evidence={"path": [], "news": [], "ads": 0, "ordinary_days": 2} | evidence,
        settings=LEVELS,
    )


def growing_move(symbol, *scores, ends=False, **evidence):
    """A revision for each score, a second apart. With `ends`, the last one closes it."""
    facts = {"direction": "down", "size_bp": 900, "ordinary_bp": 41.5, "horizon_s": 30}
    facts |= {"start_ts": when(90), "price_before": 100, "extreme_ts": when(110), "end_ts": None}
    facts |= {"extreme_price": 91, "duration_s": 20, "retraced": None, "reversed": None}
    facts |= {"moved_with": None, "dv": 0.1, "do": None, "ds": 0.8, "volume_ratio": 12}
    revisions, warned_ts = [], None
    for number, score in enumerate(scores):
        end = {"end_ts": when(400)} if ends and number == len(scores) - 1 else {}
        alert = scored("price_move", symbol, score, **facts | end | evidence)
        warned_ts = warned_ts or (alert.warned_ts and when(100 + number))
        revisions.append(alert.model_copy(update={"revision": number, "warned_ts": warned_ts}))
    return revisions


def store_alerts(where, *alerts):
    """In a data directory, or in PostgreSQL, where a running service notices them."""
    if isinstance(where, str):
        settings = Settings(database=where)
    else:
        where.mkdir(exist_ok=True)
        settings = Settings(data_dir=where)
    with closing(Store(store_url(settings))) as store:
        return store.transact(append_alerts, alerts)

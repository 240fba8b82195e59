"""Printing a running service's alerts."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

from aftershock.cli.terminal import note, number, short_time
from aftershock.model.alerts import Severity

if TYPE_CHECKING:
    from aftershock.runtime.service import Service

_REMEMBERED = 1_000


async def print_alerts(service: "Service") -> None:
    """Warnings and above, and those of their revisions that say something new."""
    from aftershock.store.open_alerts import gist
    from aftershock.store.store import AlertFilter

    printed: dict[str, Hashable] = {}
    has_left_out = False
    async for notice in service.feed.follow(AlertFilter(), service.store.last_seq()):
        alert = notice.alert
        if alert.severity == Severity.INFO:
            if not has_left_out:
                note("info alerts are not printed here; the console and /v1/alerts have them")
            has_left_out = True
        elif printed.get(alert.id) != gist(alert):
            label = "  update" if alert.id in printed else alert.kind
            rank = f"{alert.severity:<8}  {number(alert.score, '.1f'):>5}"
            print(f"{short_time(alert.ts)}  {label:<16}  {rank}  {alert.summary}", flush=True)
            printed[alert.id] = gist(alert)
            if len(printed) > _REMEMBERED:
                del printed[next(iter(printed))]

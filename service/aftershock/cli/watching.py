"""Printing a running service's alerts."""

from typing import TYPE_CHECKING

from aftershock.cli.terminal import short_time

if TYPE_CHECKING:
    from aftershock.runtime.service import Service

_REMEMBERED = 1_000


async def print_alerts(service: "Service") -> None:
    from aftershock.store.store import AlertFilter

    printed: dict[str, str] = {}
    async for notice in service.feed.follow(AlertFilter(), service.store.last_seq()):
        alert = notice.alert
        if printed.get(alert.id) != alert.summary:
            label = "  update" if alert.id in printed else alert.kind
            print(f"{short_time(alert.ts)}  {label:<16}  {alert.summary}", flush=True)
            printed[alert.id] = alert.summary
            if len(printed) > _REMEMBERED:
                del printed[next(iter(printed))]

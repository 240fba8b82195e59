"""Printing a running service's alerts."""

from typing import TYPE_CHECKING

from aftershock.cli.terminal import note, short_time
from aftershock.model.alerts import Alert, Severity, score_text

if TYPE_CHECKING:
    from aftershock.runtime.service import Service

_REMEMBERED = 1_000


async def print_alerts(service: "Service") -> None:
    """Warnings and above, and those of their revisions that say something new."""
    from aftershock.store.filters import Filter

    printed: dict[str, Alert] = {}
    has_left_out = False
    async for notice in service.feed.follow(Filter(), service.store.alerts.last_seq()):
        alert = notice.item
        if alert.severity == Severity.INFO:
            if not has_left_out:
                note("info alerts are not printed here; the console and /v1/alerts have them")
            has_left_out = True
        elif alert.id not in printed or _says_more(alert, printed[alert.id]):
            label = "  update" if alert.id in printed else alert.kind
            rank = (
                f"{alert.severity:<8}  {'-' if alert.score is None else score_text(alert.score):>5}"
            )
            print(f"{short_time(alert.ts)}  {label:<16}  {rank}  {alert.summary}", flush=True)
            printed[alert.id] = alert
            if len(printed) > _REMEMBERED:
                del printed[next(iter(printed))]


def _says_more(alert: Alert, printed: Alert) -> bool:
    """A crash is critical early on, so its severity alone would never tell how far it went."""
    from aftershock.store.open_alerts import gist

    has_doubled = alert.score and printed.score and alert.score >= 2 * printed.score
    return bool(has_doubled) or gist(alert) != gist(printed)

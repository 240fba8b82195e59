"""Alerts with their reviews, as a file."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, Literal

from fastapi import APIRouter
from fastapi.responses import StreamingResponse

from aftershock.api.alerts import ListedAlerts
from aftershock.api.dependencies import RunningService
from aftershock.store.filters import Filter
from aftershock.store.reviews import histories
from aftershock.store.store import Store

_PAGE = 500
_COLUMNS = (
    *("id", "seq", "revision", "kind", "symbol", "ts", "detected_ts", "severity", "statistic"),
    *("threshold", "p_value", "summary", "status", "assignee", "muted", "reason", "notes"),
    *("reviewed_by", "reviewed_ts", "version", "settings", "score", "warned_ts"),
)
_MEDIA_TYPES = {"csv": "text/csv", "jsonl": "application/jsonl"}

router = APIRouter(prefix="/v1/export", tags=["review"])


@router.get(
    "",
    response_class=StreamingResponse,
    responses={200: {"content": {each: {} for each in _MEDIA_TYPES.values()}}},
)
def export_alerts(
    service: RunningService, matching: ListedAlerts, format: Literal["csv", "jsonl"] = "csv"
) -> StreamingResponse:
    """The latest revision of every alert that matches. JSON Lines has the evidence and history."""
    pages = _pages(service.store, matching)
    every_page = chain([next(pages)], pages)  # so that a store that is gone gets an error status
    return StreamingResponse(
        _csv(every_page)
        if format == "csv"
        else ("".join(json.dumps(row) + "\n" for row in page) for page in every_page),
        media_type=_MEDIA_TYPES[format],
        headers={"Content-Disposition": f'attachment; filename="alerts.{format}"'},
    )


def _pages(store: Store, matching: Filter) -> Iterator[list[dict[str, Any]]]:
    after, seen = matching.after_seq, set[str]()
    while True:
        alerts = store.alerts.page(replace(matching, after_seq=after), _PAGE)
        reviews = store.transact(histories, [alert.id for alert in alerts])
        # One that is revised during the export comes round again.
        yield [
            alert.model_dump(mode="json")
            | {"reviews": [each.model_dump(mode="json") for each in reviews[alert.id]]}
            for alert in alerts
            if alert.id not in seen
        ]
        if len(alerts) < _PAGE:
            return
        after = alerts[-1].seq
        seen.update(alert.id for alert in alerts)


def _csv(pages: Iterable[list[dict[str, Any]]]) -> Iterator[str]:
    yield "\ufeff" + ",".join(_COLUMNS) + "\r\n"  # the mark tells a spreadsheet that it is UTF-8
    for page in pages:
        csv.writer(text := io.StringIO()).writerows(
            [_as_text(row[c]) for c in _COLUMNS] for row in map(_flat, page)
        )
        yield text.getvalue()


def _flat(alert: dict[str, Any]) -> dict[str, Any]:
    reviews = alert["reviews"]
    reasons = [each["reason"] for each in reviews if each["action"] == "dismiss"]
    return alert | {
        "reason": reasons[-1] if alert["status"] == "dismissed" else None,
        "notes": "\n".join(each["note"] for each in reviews if each["note"]),
        "reviewed_by": reviews[-1]["by"] if reviews else None,
        "reviewed_ts": reviews[-1]["ts"] if reviews else None,
        "settings": json.dumps(alert["settings"]) if alert["settings"] else None,
    }


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell

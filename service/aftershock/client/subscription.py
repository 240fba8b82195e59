"""A subscriber's place in a stream of alerts or incidents, through restarts and restores."""

import logging
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from typing import Any, Generic

from websockets.exceptions import InvalidStatus, WebSocketException

from aftershock.client.protocol import (
    ROUTES,
    TEMPORARY_STATUSES,
    ClientProtocol,
    Item,
    ServiceError,
    Steps,
    UnreachableError,
    new_backoff,
    query_of,
)
from aftershock.model.alerts import Alert
from aftershock.model.incidents import Incident

LOST = (WebSocketException, OSError, UnreachableError)
_ALERTS_REMEMBERED, _ALERTS_COMPARED = 50_000, 1_000

logger = logging.getLogger(__package__)


class _Seen:
    """What a subscriber has had. It is kept by id, since a restore reuses seqs."""

    def __init__(self, newest_first: Sequence[Alert | Incident]) -> None:
        self._alerts = OrderedDict((a.id, (a.revision, a.seq)) for a in reversed(newest_first))
        is_whole = len(newest_first) < _ALERTS_COMPARED
        self._forgotten_seq = 0 if is_whole else newest_first[-1].seq

    def add(self, alert: Alert | Incident) -> bool:
        """Returns whether this revision is new."""
        revision, _ = self._alerts.pop(alert.id, (-1, 0))
        self._alerts[alert.id] = max(revision, alert.revision), alert.seq
        if len(self._alerts) > _ALERTS_REMEMBERED:
            _, (_, self._forgotten_seq) = self._alerts.popitem(last=False)
        return alert.revision > revision

    def last_shared_seq(self, newest_first: Iterable[Alert | Incident]) -> tuple[int, bool]:
        """The seq up to which the store's alerts are still those that were seen; 0 if unknown.

        Also whether that is settled, or older alerts could still change it.
        """
        shared_seq = matches = 0
        for alert in newest_first:
            revision, seq = self._alerts.get(alert.id, (-1, 0))
            if alert.revision <= revision and alert.seq == seq:
                shared_seq, matches = shared_seq or seq, matches + 1
                if matches == _ALERTS_COMPARED:
                    return shared_seq, True
            elif alert.seq <= self._forgotten_seq:
                return shared_seq, True
            elif alert.revision >= revision:  # an older revision tells nothing
                shared_seq = matches = 0
        return shared_seq, False


class Subscription(Generic[Item]):
    """One subscriber's cursor, and when and where it connects again."""

    def __init__(
        self,
        protocol: ClientProtocol,
        model: type[Item],
        after: int,
        symbol: str | Iterable[str],
        kind: str | Iterable[str],
        min_severity: str | None,
    ) -> None:
        filters = {"symbol": symbol, "kind": kind, "min_severity": min_severity or None}
        self._protocol, self._after = protocol, after
        self._query = query_of(filters, empty_is_any=True)
        self._model: type[Item] = model
        self._seen, self._backoff, self._is_resuming = _Seen([]), new_backoff(), False

    def start(self) -> Steps[None]:
        """Over HTTP first, where a mistake gets an answer that names it."""
        params = self._query | {"after": self._after, "limit": 1}
        yield from self._protocol.request("GET", ROUTES[self._model], params=params)
        if not self._after:
            return
        last = yield from self._newest_first({"limit": 1})
        if self._after > max((each.seq for each in last), default=0):
            why = "the store ends before seq %d, as after a restore; starting at 0"
            logger.warning(why, self._after)
            self._after = 0
        else:
            self._seen = _Seen((yield from self._page_before(self._after + 1)))

    def address(self) -> Steps[str]:
        """Of the websocket, from where it left off."""
        if self._is_resuming and self._after:
            self._after = yield from self._last_shared_seq()
        return self._protocol.stream_url(self._model, self._query | {"after": self._after})

    def connected(self) -> None:
        self._backoff.reset()

    def take(self, message: str | bytes) -> Item | None:
        """None if the subscriber has had it."""
        item = self._model.model_validate_json(message)
        self._after = item.seq
        return item if self._seen.add(item) else None

    def lost(self, error: Exception) -> None:
        """Raises if trying again cannot help."""
        status = error.response.status_code if isinstance(error, InvalidStatus) else None
        if status and status not in TEMPORARY_STATUSES:
            raise ServiceError(str(error)) from None
        logger.info("lost the stream: %s; resuming after %d", error, self._after)

    def pause_s(self) -> float:
        self._is_resuming = True
        return self._backoff.next_s()

    def _last_shared_seq(self) -> Steps[int]:
        stored: list[Item] = []
        while True:
            before = stored[-1].seq if stored else self._after + 1
            # Without retries, since the subscriber's own loop makes them.
            stored += (page := (yield from self._page_before(before, patience_s=0)))
            seq, is_settled = self._seen.last_shared_seq(stored)
            if is_settled or len(page) < _ALERTS_COMPARED:
                return seq

    def _page_before(self, seq: int, patience_s: float | None = None) -> Steps[list[Item]]:
        bounds = {"before": seq, "limit": _ALERTS_COMPARED}
        return self._newest_first(self._query | bounds, patience_s)

    def _newest_first(
        self, query: dict[str, Any], patience_s: float | None = None
    ) -> Steps[list[Item]]:
        everything = {"merged": True} if self._model is Incident else {}  # as its stream gives
        params = query | everything | {"order": "desc"}
        answer = yield from self._protocol.request(
            "GET", ROUTES[self._model], params=params, patience_s=patience_s
        )
        return [self._model.model_validate(item) for item in answer.json()["items"]]

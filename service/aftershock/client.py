"""A client for a running service."""

import itertools
import logging
import time
import uuid
from collections import OrderedDict
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, Self, TypeVar

import httpx
import msgspec
from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.sync.client import connect

from aftershock.backoff import Backoff
from aftershock.ingest import media_types
from aftershock.model.alerts import Alert
from aftershock.model.incidents import Incident
from aftershock.model.receipts import Receipt, Rejected

_EVENTS_PER_MESSAGE, _ROWS_PER_MESSAGE = 10_000, 50_000
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 5.0
_TEMPORARY_STATUSES = (408, 429, 502, 503, 504)
_ALERTS_REMEMBERED, _ALERTS_COMPARED = 50_000, 1_000
_SCHEMES = {"http": "http", "https": "https", "ws": "http", "wss": "https"}
_ROUTES = {Alert: "v1/alerts", Incident: "v1/incidents"}
_Item = TypeVar("_Item", Alert, Incident)

logger = logging.getLogger(__name__)


class ServiceError(Exception):
    """The service refused, or could not be reached in time."""


class _UnreachableError(ServiceError):
    """The service could not be reached, which may be temporary."""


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

    def last_shared_seq(self, newest_first: Iterable[Alert | Incident]) -> int:
        """The seq up to which the store's alerts are still those that were seen; 0 if unknown."""
        shared_seq = matches = 0
        for alert in newest_first:
            revision, seq = self._alerts.get(alert.id, (-1, 0))
            if alert.revision <= revision and alert.seq == seq:
                shared_seq, matches = shared_seq or seq, matches + 1
                if matches == _ALERTS_COMPARED:
                    break
            elif alert.seq <= self._forgotten_seq:
                break
            elif alert.revision >= revision:  # an older revision tells nothing
                shared_seq = matches = 0
        return shared_seq


class Client:
    """Publishes events and follows alerts, through restarts of the service.

    `patience_s` is how long `publish`, and the first connection of `alerts`, keep trying.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        token: str | None = None,
        patience_s: float = 60,
    ) -> None:
        try:
            given = httpx.URL(url)
            path = given.path.rstrip("/").removesuffix("/v1/events").removesuffix("/v1/ingest")
            self._url = given.copy_with(scheme=_SCHEMES[given.scheme], path=path + "/")
        except (httpx.InvalidURL, KeyError):
            raise ValueError("the service's URL must be like http://127.0.0.1:8000") from None
        if token and not (token.isascii() and token.isprintable()):
            raise ValueError("a token is printable ASCII")
        self._headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        self._token, self._patience_s = token, patience_s
        self._http = httpx.Client(base_url=self._url, headers=self._headers, timeout=60)
        self._producer, self._numbers = f"client/{uuid.uuid4()}", itertools.count()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def publish(self, events: Mapping[str, Any] | Iterable[Mapping[str, Any]] | Any) -> Receipt:
        """Returns once the events are durable. What has to be sent again counts once.

        A polars or pandas frame, or a pyarrow table, is sent as Arrow, which is far quicker.
        """
        is_frame = hasattr(events, "__arrow_c_stream__")
        messages = self._as_arrow(events) if is_frame else self._as_json(events)
        accepted, rejected, offset = 0, [], 0
        for count, body in messages:
            receipt = self._post(body, media_types.ARROW_STREAM if is_frame else media_types.JSON)
            accepted += receipt.accepted
            rejected += [
                Rejected(index=offset + r.index, reason=r.reason) for r in receipt.rejected
            ]
            offset += count
        return Receipt(accepted=accepted, rejected=rejected)

    def alerts(
        self,
        *,
        after: int = 0,
        symbol: str | Iterable[str] = (),
        kind: str | Iterable[str] = (),
        min_severity: str | None = None,
    ) -> Generator[Alert, None, None]:
        """Those with a `seq` above `after`, and then each new one or revision, for ever.

        It carries on through a restore of the store, after which `seq` may go back.
        """
        return self._follow(Alert, after, symbol=symbol, kind=kind, min_severity=min_severity or ())

    def incidents(
        self,
        *,
        after: int = 0,
        symbol: str | Iterable[str] = (),
        kind: str | Iterable[str] = (),
        min_severity: str | None = None,
    ) -> Generator[Incident, None, None]:
        """As `alerts`. Incidents have a `seq` of their own."""
        least = min_severity or ()
        return self._follow(Incident, after, symbol=symbol, kind=kind, min_severity=least)

    def _follow(
        self, model: type[_Item], after: int, **filters: str | Iterable[str]
    ) -> Generator[_Item, None, None]:
        query: dict[str, Any] = {name: _as_list(values) for name, values in filters.items()}
        # Over HTTP first, where a mistake gets an answer that names it.
        self._request("GET", _ROUTES[model], params=query | {"after": after, "limit": 1})
        if after and after > max((each.seq for each in self._page(model, {"limit": 1})), default=0):
            logger.warning("the store ends before seq %d, as after a restore; starting at 0", after)
            after = 0
        seen = _Seen([*itertools.islice(self._newest_first(model, query, after), _ALERTS_COMPARED)])
        stream = self._url.join(f"{_ROUTES[model]}/stream").copy_with(
            scheme=self._url.scheme.replace("http", "ws")
        )
        backoff, is_resuming = Backoff(_FIRST_RETRY_S, _LONGEST_RETRY_S), False
        while True:
            try:
                if is_resuming:
                    # On a client that does not retry, since this loop does.
                    with Client(str(self._url), token=self._token, patience_s=0) as hasty:
                        after = seen.last_shared_seq(hasty._newest_first(model, query, after))
                url = str(stream.copy_merge_params(query | {"after": after}))
                with connect(
                    url, additional_headers=self._headers, max_size=None, close_timeout=1
                ) as socket:
                    backoff.reset()
                    for message in socket:
                        item = model.model_validate_json(message)
                        after = item.seq
                        if seen.add(item):
                            yield item
            except (WebSocketException, OSError, _UnreachableError) as error:
                if (
                    isinstance(error, InvalidStatus)
                    and error.response.status_code not in _TEMPORARY_STATUSES
                ):
                    raise ServiceError(str(error)) from None
                logger.info("lost the stream: %s; resuming after %d", error, after)
            is_resuming = True
            time.sleep(backoff.next_s())

    def symbols(self) -> dict[str, dict[str, Any]]:
        """Each symbol's live state."""
        found: dict[str, dict[str, Any]] = {}
        page: dict[str, Any] = {"next": ""}
        while page["next"] is not None:
            page = self._request("GET", "v1/symbols", params={"after": page["next"]}).json()
            found |= {item["symbol"]: item for item in page["items"]}
        return found

    def _newest_first(
        self, model: type[_Item], query: dict[str, Any], last_seq: int
    ) -> Iterator[_Item]:
        while last_seq:
            bounds = {"before": last_seq + 1, "limit": _ALERTS_COMPARED}
            yield from (page := self._page(model, query | bounds))
            last_seq = page[-1].seq - 1 if len(page) == _ALERTS_COMPARED else 0

    def _page(self, model: type[_Item], query: dict[str, Any]) -> list[_Item]:
        everything = {"merged": True} if model is Incident else {}  # as its stream gives
        answer = self._request("GET", _ROUTES[model], params=query | everything | {"order": "desc"})
        return [model.model_validate(item) for item in answer.json()["items"]]

    def _numbering(self) -> dict[str, Any]:
        return {"producer_id": self._producer, "batch_number": next(self._numbers)}

    def _as_json(self, events: Any) -> Iterator[tuple[int, bytes]]:
        waiting = iter([events] if isinstance(events, Mapping) else events)
        while message := list(itertools.islice(waiting, _EVENTS_PER_MESSAGE)):
            numbered = self._numbering() | {"events": message}
            yield len(message), msgspec.json.encode(numbered, enc_hook=_plain)

    def _as_arrow(self, frame: Any) -> Iterator[tuple[int, bytes]]:
        import pyarrow as pa  # which a client that sends no frame need not wait for

        from aftershock.ingest.arrow_ipc import COLUMNS

        if hasattr(frame, "iloc"):  # pandas may have a field as its index, and anything in a column
            named = frame.reset_index(
                [n for n in frame.index.names if n in COLUMNS and n not in frame]
            )
            frame = named[[name for name in named.columns if name in COLUMNS]]
        table = pa.table(frame)
        table = table.select([n for n, name in enumerate(table.column_names) if name in COLUMNS])
        # A slice of views would bring all the frame's text along.
        plain = [
            f.with_type(pa.large_string()) if f.type == pa.string_view() else f
            for f in table.schema
        ]
        for start in range(0, len(table), _ROWS_PER_MESSAGE):
            rows = table.slice(start, _ROWS_PER_MESSAGE).cast(pa.schema(plain))
            numbering = {name: str(value) for name, value in self._numbering().items()}
            rows, sink = rows.replace_schema_metadata(numbering), pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, rows.schema) as stream:
                stream.write_table(rows.combine_chunks())
            yield len(rows), sink.getvalue().to_pybytes()

    def _post(self, body: bytes, media_type: str) -> Receipt:
        answer = self._request(
            "POST", "v1/events", content=body, headers={"Content-Type": media_type}
        )
        try:
            return Receipt.model_validate_json(answer.content)
        except ValueError:
            raise ServiceError(
                f"{self._url.netloc.decode()} is not an aftershock service"
            ) from None

    def _request(self, method: str, path: str, **options: Any) -> httpx.Response:
        backoff, deadline_s = (
            Backoff(_FIRST_RETRY_S, _LONGEST_RETRY_S),
            time.monotonic() + self._patience_s,
        )
        while True:
            try:
                answer = self._http.request(method, path, **options)
                if answer.is_success:
                    return answer
                why = f"HTTP {answer.status_code}: {answer.text[:500]}"
                if answer.status_code not in _TEMPORARY_STATUSES:
                    raise ServiceError(f"the service refused: {why}")
            except httpx.TransportError as error:
                why = str(error) or type(error).__name__
            if (left_s := deadline_s - time.monotonic()) <= 0:
                raise _UnreachableError(f"cannot reach {self._url.netloc.decode()}: {why}")
            logger.warning("%s: %s; trying again", self._url.netloc.decode(), why)
            time.sleep(min(backoff.next_s(), left_s))


def _plain(value: Any) -> Any:
    """Converts what msgspec cannot encode: pandas' times, NumPy's numbers, and other mappings."""
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return (value.astype("datetime64[ns]") if value.dtype.kind == "M" else value).tolist()
    if type(value).__name__ == "NAType":
        return None
    raise TypeError(f"a {type(value).__name__} cannot be sent as JSON")


def _as_list(values: str | Iterable[str]) -> list[str]:
    return [values] if isinstance(values, str) else [*values]

"""The query parameters that alerts and incidents share."""

from dataclasses import dataclass, replace
from typing import Annotated, Generic, Literal, TypeVar

from fastapi import Depends, Query
from pydantic import Field

from aftershock.api.dependencies import Time
from aftershock.api.parameters import WithWarnings
from aftershock.engine.kinds import KnownKind
from aftershock.model.alerts import Alert, Severity, Status
from aftershock.model.incidents import Incident
from aftershock.model.times import NEVER, parse_time
from aftershock.store.filters import Filter, SortKey
from aftershock.store.store import Collection

_Item = TypeVar("_Item", Alert, Incident)
TIME_FORMS = "RFC 3339, an epoch number, or a date for the start of that day in UTC."


class Page(WithWarnings, Generic[_Item]):
    items: list[_Item]
    next: int | None = Field(
        description="For the next page, pass it as `after`; with `order=desc`, as `before`; and "
        "with a `sort`, as `offset`. Null on the last."
    )
    total: int | None = Field(None, description="Of all the pages, if `count` was asked for.")


async def _filter(
    symbol: Annotated[list[str] | None, Query(description="Repeat for several.")] = None,
    kind: Annotated[list[KnownKind] | None, Query(description="Repeat for several.")] = None,
    min_severity: Annotated[
        Severity | None, Query(description="It matches once a revision lifts it this high.")
    ] = None,
    muted: bool | None = None,
) -> Filter:
    return Filter(symbol or (), kind or (), min_severity, muted=muted)


Matching = Annotated[Filter, Depends(_filter)]
After = Annotated[int, Query(ge=0, le=NEVER, description="Only a higher `seq`.")]


async def _list_filter(
    matching: Matching,
    since: Annotated[Time | None, Query(description=f"At or after. {TIME_FORMS}")] = None,
    until: Annotated[Time | None, Query(description=f"Before. {TIME_FORMS}")] = None,
    status: Annotated[list[Status] | None, Query(description="Repeat for several.")] = None,
    assignee: str | None = None,
    search: Annotated[
        str | None, Query(max_length=200, description="In symbols and summaries, in any case.")
    ] = None,
    ids: Annotated[list[str] | None, Query(alias="id", description="Repeat for several.")] = None,
    after: After = 0,
    before: Annotated[int | None, Query(ge=0, le=NEVER, description="Only a lower `seq`.")] = None,
) -> Filter:
    since_ns, until_ns = (parse_time(time) if time else None for time in (since, until))
    return replace(
        matching,
        since_ns=since_ns,
        until_ns=until_ns,
        statuses=status or (),
        assignee=assignee,
        search=search if search and search.strip() else None,
        ids=ids or (),
        after_seq=after or None,
        before_seq=before,
        with_merged=False,
    )


Listed = Annotated[Filter, Depends(_list_filter)]


@dataclass
class Paging:
    sort: SortKey = "seq"
    order: Literal["asc", "desc"] = "asc"
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100
    offset: Annotated[int, Query(ge=0, le=NEVER // 2)] = 0
    count: Annotated[bool, Query(description="Also give the `total`.")] = False

    def read(self, items: Collection[_Item], matching: Filter) -> dict[str, object]:
        """The fields of a `Page`."""
        found = items.page(
            matching, self.limit + 1, self.sort, descending=self.order == "desc", offset=self.offset
        )
        following = None
        if len(found) > self.limit:
            following = found[-2].seq if self.sort == "seq" else self.offset + self.limit
        total = items.count(matching) if self.count else None
        return {"items": found[: self.limit], "next": following, "total": total}


Paged = Annotated[Paging, Depends()]

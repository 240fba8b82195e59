"""Sending one output its alerts, in order and at least once. The last seq sent is stored."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import aclosing
from dataclasses import replace
from functools import partial

import httpx

from aftershock.backoff import Backoff
from aftershock.connectors.output_requests import Update, request_for
from aftershock.model.outputs import OutputType
from aftershock.runtime.jobs.base import Job, JobContext
from aftershock.runtime.jobs.firing import Firing
from aftershock.store import progress
from aftershock.store.filters import Filter
from aftershock.store.open_alerts import gist, has_ended, is_open
from aftershock.store.session import Session
from aftershock.store.store import last_matching

_TIMEOUT_S = 15
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 60
_GONE = 410
_RESENT_AT_ONCE = 64
# These statuses blame the message itself, so it is skipped rather than hold up all later ones.
_UNACCEPTABLE, _MOST_REFUSALS = (400, 413, 422), 3

logger = logging.getLogger(__name__)


def cursor_name(output: str) -> str:
    return f"output:{output}"


class Delivery(Job):
    def __init__(self, context: JobContext, session: Session, name: str) -> None:
        super().__init__(context, session)
        self._name, self._output = name, context.settings.outputs[name]
        outcomes = ("delivered", "failed", "refused")
        self._counts = {each: context.metrics.deliveries.labels(name, each) for each in outcomes}
        self._blocked = context.metrics.outputs_blocked.labels(name)
        output = self._output
        is_alertmanager = output.type == OutputType.ALERTMANAGER
        self._firing = Firing(context.settings, cursor_name(name)) if is_alertmanager else None
        self._matching = Filter(
            output.symbols, output.kinds, output.min_severity, muted=False, revisions="all"
        )
        self._sending = asyncio.Lock()  # an alert sent again after its end would fire anew

    @property
    def title(self) -> str:
        return f"output {self._name}"

    async def load(self) -> None:
        self._after = int((await self._session.run(progress.positions))[cursor_name(self._name)])
        if self._firing:
            await self._session.run(self._firing.load, self._matching)

    async def run(self) -> None:
        try:
            async with await asyncio.to_thread(httpx.AsyncClient, timeout=None) as client:
                await self._until_stopped(self._deliver_all(client), self._resend(client))
        finally:
            self._blocked.set(0)

    async def _deliver_all(self, client: httpx.AsyncClient) -> None:
        muted_too = replace(self._matching, muted=None)
        async with aclosing(self._context.feed.follow(muted_too, self._after)) as notices:
            async for notice in notices:
                alert, before = notice.item, None
                if alert.revision:
                    look_up = partial(last_matching, alert=alert, matching=self._matching)
                    before = await self.transact(look_up)
                is_wanted = self._wants(update := Update(alert, before))
                reached = {cursor_name(self._name): str(alert.seq)}
                async with self._sending:
                    if is_wanted:
                        await self._deliver(client, [update])
                    if self._firing:
                        reached |= self._firing.note(alert)
                if is_wanted or len(reached) > 1:  # what is skipped would be skipped again
                    await self.commit(
                        partial(progress.commit_positions, reached=reached, alerts=[])
                    )

    def _wants(self, update: Update) -> bool:
        (alert, before), output = update, self._output
        if alert.muted:
            # It was muted as it rose from `info`. A program that has its start still needs its end.
            return bool(before) and output.type == OutputType.WEBHOOK and output.wants_revisions
        if before is None or update.is_new_or_lifted:
            return True
        if output.type == OutputType.ALERTMANAGER:
            # It needs the end, even if it wants no other revision, and nothing after that.
            return not has_ended(before) and (output.wants_revisions or has_ended(alert))
        if output.type == OutputType.SLACK and is_open(alert) and gist(alert) == gist(before):
            return False  # Slack takes about one message a second
        return output.wants_revisions

    async def _resend(self, client: httpx.AsyncClient) -> None:
        while self._firing:
            async with self._sending:
                again = [Update(alert, alert) for alert in await self.transact(self._firing.due)]
                for start in range(0, len(again), _RESENT_AT_ONCE):
                    await self._deliver(client, again[start : start + _RESENT_AT_ONCE])
            await asyncio.sleep(self._output.resend_s)

    async def _deliver(self, client: httpx.AsyncClient, updates: Sequence[Update]) -> None:
        backoff, refusals, last_why = Backoff(_FIRST_RETRY_S, _LONGEST_RETRY_S), 0, None
        while True:
            status, why, retry_after = await self._attempt(client, updates)
            refusals += status in _UNACCEPTABLE
            if 200 <= status < 300:
                outcome = "delivered"
            elif refusals == _MOST_REFUSALS:
                outcome = "refused"
                ids = ", ".join(update.alert.id for update in updates)
                logger.error("output %s: %s; alert %s is passed over", self._name, why, ids)
            else:
                outcome = "failed"
            self._counts[outcome].inc()
            self._blocked.set(outcome == "failed")
            if outcome != "failed":
                return
            if status == _GONE:
                logger.error("output %s: %s; nothing more is sent until a restart", self._name, why)
                await self._stopping.wait()
            if why != last_why:
                logger.warning("output %s: %s; retrying", self._name, last_why := why)
            await asyncio.sleep(backoff.next_s(retry_after))

    async def _attempt(
        self, client: httpx.AsyncClient, updates: Sequence[Update]
    ) -> tuple[int, str, str | None]:
        """Returns the HTTP status or 0, a description, and any Retry-After header.

        The description never quotes the URL, which may be a secret.
        """
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                response = await client.send(
                    request_for(updates, self._output, self._context.settings.public_url),
                    stream=True,
                )
                await response.aclose()
        except (httpx.HTTPError, TimeoutError, OSError) as error:
            detail = str(error) if isinstance(error, httpx.NetworkError) else ""
            return 0, detail or type(error).__name__, None
        return (
            response.status_code,
            f"HTTP {response.status_code}",
            response.headers.get("retry-after"),
        )

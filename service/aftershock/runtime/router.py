"""Passing what producers write to the public Redis stream on to the symbols' own streams."""

from contextlib import aclosing
from functools import partial

from aftershock.log.base import Log
from aftershock.log.intake import Intake
from aftershock.runtime.job import Job, Workplace
from aftershock.runtime.quality import loss_alert
from aftershock.store import progress
from aftershock.store.session import Session


class Router(Job):
    """Every entry is numbered, so it may be passed on twice, and may be cut off at any point."""

    def __init__(self, place: Workplace, session: Session, log: Log, intake: Intake) -> None:
        super().__init__(place, session)
        self._log, self._intake = log, intake

    async def load(self) -> None:
        self._position = (await self._session.run(progress.positions)).get(self._log.name)

    async def run(self) -> None:
        await self._until_stopped(self._route(), self._intake.watch())

    def problems(self) -> list[str | None]:
        return [*super().problems(), self._log.problem, self._intake.problem]

    async def _route(self) -> None:
        name = self._log.name
        async with aclosing(self._log.follow(self._position)) as chunks:
            async for position, parcel, *_, loss in chunks:
                if len(parcel.batch):
                    await self._intake.append_until_safe(parcel)
                if position != self._position or loss:
                    alerts = [loss_alert(name, position, loss)] if loss else []
                    await self._commit(
                        partial(progress.commit_positions, reached={name: position}, alerts=alerts)
                    )
                    await self._log.release(position)
                    self._position = position

import asyncio
from contextlib import closing

from aftershock.log.base import WriteError
from aftershock.log.intake import Intake
from aftershock.log.journal import Journal
from aftershock.parcels import Parcel
from tests.support.markets import to_batch, to_events, walk

EVENTS = walk(2)


class FailingOnce(Journal):
    writes = 0

    async def write(self, parcel):
        self.writes += 1
        if self.writes == 1:
            await asyncio.sleep(0.01)
            raise WriteError("full")
        await super().write(parcel)


def test_nothing_overtakes_a_failed_write_and_what_waits_shares_one(tmp_path):
    async def scenario(journal):
        intake = Intake(journal, 2**20)
        first = intake.append(Parcel(to_batch(EVENTS[:1])))
        await asyncio.sleep(0)
        second = intake.append(Parcel(to_batch(EVENTS[1:2])))
        assert [*map(str, await asyncio.gather(first, second, return_exceptions=True))] == [
            "full"
        ] * 2
        assert intake.problem == "full"
        await asyncio.gather(*(intake.append(Parcel(to_batch([event]))) for event in EVENTS))
        assert (intake.problem, journal.writes) == (None, 2)
        assert to_events((await anext(journal.follow(None))).parcel.batch) == EVENTS

    with closing(FailingOnce(tmp_path / "j", 0)) as journal:
        asyncio.run(scenario(journal))

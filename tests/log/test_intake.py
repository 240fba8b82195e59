import asyncio
from contextlib import closing

import pytest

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


@pytest.mark.parametrize("method", ["write", "refresh"])
def test_an_unexpected_error_is_answered_shown_and_outlived(method, tmp_path, monkeypatch, caplog):
    async def fail(*_):
        raise MemoryError

    async def scenario(journal):
        intake, parcel = Intake(journal, 2**20), Parcel(to_batch(EVENTS))
        monkeypatch.setattr(journal, method, fail)
        watching = asyncio.create_task(intake.watch())
        await asyncio.sleep(0)
        for _ in range(2 * (method == "write")):
            with pytest.raises(WriteError, match="MemoryError"):
                await intake.append(parcel)
        assert "MemoryError" in intake.problem
        monkeypatch.undo()
        await intake.append(parcel)
        assert (intake.problem, watching.done()) == (None, False)
        assert to_events((await anext(journal.follow(None))).parcel.batch) == EVENTS

    with closing(Journal(tmp_path / "j", 0)) as journal:
        asyncio.run(asyncio.wait_for(scenario(journal), 10))
    assert caplog.text.count("Traceback") == 1

import asyncio
from contextlib import closing

import pytest

from aftershock.log.base import WriteError
from aftershock.log.entries import LogEntry
from aftershock.log.journal import Journal
from aftershock.log.writer import LogWriter
from tests.support.markets import to_batch, to_events, walk

EVENTS = walk(2)


class FailingOnce(Journal):
    writes = 0

    async def write(self, log_entry):
        self.writes += 1
        if self.writes == 1:
            await asyncio.sleep(0.01)
            raise WriteError("full")
        await super().write(log_entry)


def test_nothing_overtakes_a_failed_write_and_what_waits_shares_one(tmp_path):
    async def scenario(journal):
        log_writer = LogWriter(journal, 2**20)
        first = log_writer.append(LogEntry(to_batch(EVENTS[:1])))
        await asyncio.sleep(0)
        second = log_writer.append(LogEntry(to_batch(EVENTS[1:2])))
        assert [*map(str, await asyncio.gather(first, second, return_exceptions=True))] == [
            "full"
        ] * 2
        assert log_writer.problem == "full"
        await asyncio.gather(*(log_writer.append(LogEntry(to_batch([event]))) for event in EVENTS))
        assert (log_writer.problem, journal.writes) == (None, 2)
        assert to_events((await anext(journal.follow(None))).log_entry.batch) == EVENTS

    with closing(FailingOnce(tmp_path / "j", 0)) as journal:
        asyncio.run(scenario(journal))


@pytest.mark.parametrize("method", ["write", "refresh"])
def test_an_unexpected_error_is_answered_shown_and_outlived(method, tmp_path, monkeypatch, caplog):
    async def fail(*_):
        raise MemoryError

    async def scenario(journal):
        log_writer, log_entry = LogWriter(journal, 2**20), LogEntry(to_batch(EVENTS))
        monkeypatch.setattr(journal, method, fail)
        watching = asyncio.create_task(log_writer.watch())
        await asyncio.sleep(0)
        for _ in range(2 * (method == "write")):
            with pytest.raises(WriteError, match="MemoryError"):
                await log_writer.append(log_entry)
        assert "MemoryError" in log_writer.problem
        monkeypatch.undo()
        await log_writer.append(log_entry)
        assert (log_writer.problem, watching.done()) == (None, False)
        assert to_events((await anext(journal.follow(None))).log_entry.batch) == EVENTS

    with closing(Journal(tmp_path / "j", 0)) as journal:
        asyncio.run(asyncio.wait_for(scenario(journal), 10))
    assert caplog.text.count("Traceback") == 1

import asyncio
from types import SimpleNamespace

from aftershock.cli.watching import print_alerts
from tests.support.alerts import growing_move


def test_a_growing_move_is_printed_when_it_is_lifted_and_when_its_score_doubles(capsys):
    async def follow(*_):
        for alert in growing_move("A", 1, 3, 4, 5, 8, 11, 20, 23):
            yield SimpleNamespace(item=alert)

    feed = SimpleNamespace(follow=follow)
    store = SimpleNamespace(alerts=SimpleNamespace(last_seq=lambda: 0))
    asyncio.run(print_alerts(SimpleNamespace(feed=feed, store=store)))
    scores = [line.split()[4] for line in capsys.readouterr().out.splitlines()]
    assert scores == ["3.0", "5.0", "11", "23"]

"""The CSV of an alert's ticks is safe to open in a spreadsheet."""

import csv

from tests.support.commands import aftershock, json_lines
from tests.support.markets import shift, walk
from tests.support.servers import eventually
from tests.support.ticks import complete


def test_a_symbol_like_a_formula_is_guarded_and_replays_as_itself(serve, tmp_path):
    server, symbol = serve(), "=SUM(A1,B1)"
    server.post(shift(walk(symbol=symbol), 400, -1.5))
    (jump,) = eventually(lambda: server.alerts(kind="jump"))
    assert {tick["symbol"] for tick in complete(server, jump)["ticks"]} == {symbol}
    text = server.http.get(f"/v1/alerts/{jump['id']}/ticks").text
    assert {row["symbol"] for row in csv.DictReader(text.splitlines())} == {f"'{symbol}"}
    (path := tmp_path / "ticks.csv").write_text(text)
    replayed = json_lines(aftershock("replay", path, "--json"))
    assert {alert["symbol"] for alert in replayed} == {symbol}

"""Which alerts `replay` prints."""

import json

import pytest
from typer import Typer
from typer.testing import CliRunner

from aftershock.cli.replay import replay
from aftershock.engine.engine import Engine
from tests.support.alerts import growing_move
from tests.support.markets import trade


@pytest.mark.parametrize(
    ("flags", "symbols", "left_out"),
    [
        ([], "CD", "2 info alerts"),
        (["--min-severity", "info"], "ABCD", None),
        (["--min-severity", "critical"], "D", "2 info and 1 warning alerts"),
        (["--json"], "ABCD", None),
        (["--json", "--min-severity", "warning"], "CD", "2 info alerts"),
    ],
)
def test_people_get_warnings_and_programs_get_all(flags, symbols, left_out, tmp_path, monkeypatch):
    scores = {"A": [1], "B": [2], "C": [1, 3], "D": [6]}
    alerts = [alert for name, each in scores.items() for alert in growing_move(name, *each)]
    monkeypatch.setattr(Engine, "process", lambda *_: alerts)
    (file := tmp_path / "ticks.jsonl").write_text(json.dumps(trade(0, 1)))
    (app := Typer()).command()(replay)
    finished = CliRunner().invoke(app, [str(file), *flags], catch_exceptions=False)
    lines = finished.stdout.splitlines()
    if "--json" in flags:
        assert [json.loads(line)["symbol"] for line in lines] == [*symbols]
    else:
        assert [line.split()[5] for line in lines[2:]] == [*symbols]
        assert lines[-1].split()[2:5] == ["price_move", "critical", "6.0"]
    notes = [line for line in finished.stderr.splitlines() if line.startswith("left out")]
    assert notes == [f"left out {left_out}; --min-severity info shows all"] * bool(left_out)

import json
import signal
import socket
import subprocess
import sys

import pytest

from aftershock.model.alerts import Kind
from aftershock.model.times import DAY, SECOND, parse_time
from tests.support.commands import aftershock, clean_environment, json_lines
from tests.support.markets import shift, trade, walk
from tests.support.servers import eventually


@pytest.fixture
def ticks(tmp_path):
    events = [*shift(walk(symbol="[red]X"), 400, 0.6), trade(600, -1)]
    (tmp_path / "ticks.jsonl").write_text("\n".join(map(json.dumps, events)))
    return tmp_path / "ticks.jsonl"


def test_replay_prints_a_table_and_what_it_skipped(ticks):
    finished = aftershock("replay", ticks)
    rows = finished.stdout.splitlines()[2:]
    assert [row.split()[2:4] for row in rows] == [["price_move", "warning"], ["jump", "warning"]]
    for row in rows:
        assert row.startswith("2024-03-05 15:06:40.000")
        assert "[red]X rose" in row
    assert "skipped 1 as bad_price, first at line 4801" in finished.stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["missing.csv"], "missing.csv: cannot read it: No such file"),
        (["--calendar", "NOPE"], "unknown calendar 'NOPE'"),
        (["--timezone", "Mars/Base"], "unknown time zone 'Mars/Base'"),
        (["--config", "missing.toml"], "cannot read missing.toml"),
    ],
)
def test_mistakes_get_one_line(ticks, flags, cause):
    finished = aftershock("replay", ticks, "--json", *flags)
    assert (finished.returncode, finished.stdout) == (2, "")
    assert finished.stderr.startswith(f"aftershock: {cause}")


@pytest.mark.slow
def test_it_starts_in_a_fresh_interpreter(ticks):
    command = [sys.executable, "-m", "aftershock", "replay", ticks, "--json"]
    finished = subprocess.run(command, capture_output=True, text=True, env=clean_environment())
    assert [alert["kind"] for alert in json_lines(finished)] == ["price_move", "jump"]


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        finished = aftershock("serve", "--port", port, "--data-dir", tmp_path)
    assert f"cannot listen on 127.0.0.1:{port}" in finished.stderr


@pytest.mark.slow
def test_a_simulated_jump_is_found_by_replay_and_by_analyze(tmp_path):
    file = tmp_path / "sim.csv"
    made = aftershock("simulate", "sv1fj", "--jump", "extra-large", "--days", 2, "--out", file)
    planted = [parse_time(line.split()[-1]) for line in made.stderr.splitlines()]
    assert len(planted) == 2
    replayed = [a for a in json_lines(aftershock("replay", file, "--json")) if a["kind"] == "jump"]
    days = json_lines(aftershock("analyze", "jumps", file, "--json", "--calendar", "XNYS"))
    for found in (replayed, [jump for day in days for jump in day["jumps"]]):
        assert [parse_time(each["ts"]) for each in found] == pytest.approx(planted, abs=60e9, rel=0)
    assert "2005-01-04" in aftershock("analyze", "jumps", file).stdout
    assert "not enough evidence" in aftershock("analyze", "jumps", file, "--runs").stdout
    assert "too few days" in aftershock("analyze", "drivers", file).stderr


@pytest.mark.slow
def test_a_simulated_break_is_found_and_dated(tmp_path):
    planted = aftershock(
        "simulate", "breaking", "--days", 5, "--out", tmp_path / "sim.csv"
    ).stderr.split()[-1]
    (row,) = json_lines(aftershock("analyze", "breaks", tmp_path / "sim.csv", "--json"))
    assert row["p_value"] < 0.01
    assert parse_time(row["change_ts"]) == pytest.approx(parse_time(planted), abs=7_200e9, rel=0)
    assert "jumps went from" in aftershock("analyze", "breaks", tmp_path / "sim.csv").stdout


@pytest.mark.slow
def test_simulated_excitation_is_found(tmp_path):
    file, flags = tmp_path / "sim.csv", ("--min-jump", 0.00284, "--window", "1h")
    aftershock("simulate", "exciting", "--out", file)
    (row,) = json_lines(aftershock("analyze", "excitation", file, "--json", *flags))
    assert row["p_value"] < 0.001
    assert row["activity_index"] == pytest.approx(1.25, abs=0.15)
    weeks = aftershock("analyze", "excitation", file, "--period", "1w", *flags).stdout
    assert len(weeks.splitlines()) == 2 + 5
    assert "not enough evidence: no large enough jump" in weeks
    assert "above zero" in aftershock("analyze", "excitation", file, "--min-jump", "nan").stderr


@pytest.mark.slow
def test_validate_prints_ours_beside_the_papers():
    figures = json_lines(aftershock("validate", "jump-tables", "--paths", 2, "--json"))
    (size,) = (
        f
        for f in figures
        if f["design"] == "Table 11, SV1FJ, no jump" and f["measure"] == "DV^C at 0.05"
    )
    assert (size["paper"], size["paths"]) == (0.29, 2)
    assert "choose from jump-tables" in aftershock("validate", "other").stderr


@pytest.mark.slow
def test_the_demo_is_warm_and_raises_alerts(start):
    demo = start("demo")
    assert demo.process.stdout.readline().split()[2] in set(Kind)
    (jump,) = eventually(lambda: demo.alerts(kind="jump", symbol="ACME"))
    # Both are measured against the day so far, which begins at midnight UTC.
    if parse_time(jump["ts"]) % DAY > 900 * SECOND:
        assert min(jump["evidence"]["ds"], jump["evidence"]["dv"]) > 1
    (burst,) = eventually(lambda: demo.alerts(kind="burst", symbol="BOLT"))
    assert "recalls" in burst["summary"]
    assert eventually(lambda: demo.alerts(kind="self_excitation", symbol="DUNE"))
    assert eventually(lambda: demo.alerts(kind="jump_break", symbol="ECHO"))
    (edge,) = eventually(lambda: demo.alerts(kind="cross_excitation", symbol="TAIL"))
    assert edge["evidence"]["source"] == "LEAD"
    assert {each["status"] for each in demo.get("/v1/symbols")["items"]} == {"watching"}
    assert demo.stop(signal.SIGINT) == 0

import json
import re

import pytest

from aftershock import analyze
from tests.support import real
from tests.support.commands import aftershock, json_lines
from tests.support.markets import to_events
from tests.support.programs import ROOT

pytestmark = pytest.mark.slow


def without_nulls(value):
    if isinstance(value, list):
        return [*map(without_nulls, value)]
    if isinstance(value, dict):
        return {name: without_nulls(each) for name, each in value.items() if each is not None}
    return value


@pytest.mark.parametrize(
    ("name", "flags", "keywords"),
    [
        ("jumps", ["--trim", "15m"], {"trim": "15m"}),
        ("excitation", ["--activity-index", "1"], {"activity_index": 1}),
        ("breaks", ["--draws", "99"], {"draws": 99}),
        ("causality", ["--lag", "2s"], {"lag": 2}),
    ],
)
def test_each_function_equals_its_command(tick_data, name, flags, keywords):
    file = tick_data / "csv" / "bitstamp-trades.csv.gz"
    printed = json_lines(aftershock("analyze", name, file, "--json", *flags))
    frame = getattr(analyze, name)(file, **keywords)
    assert frame.columns == list(printed[0])
    assert without_nulls(frame.to_dicts()) == without_nulls(printed)
    assert frame["p_value"].count() > 0


def test_the_manuals_bytewax_flow_gives_the_payrolls_alert(
    tick_data, tmp_path, monkeypatch, capsys
):
    run_main = pytest.importorskip("bytewax.testing").run_main
    page = (ROOT / "docs" / "reference" / "python.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n([^`]*bytewax[^`]*)```", page)
    assert len(code.splitlines()) < 20
    events = to_events(real.load(tick_data, f"{real.GOLD}/20140502_*"))
    (tmp_path / "ticks.jsonl").write_text("\n".join(map(json.dumps, events)))
    monkeypatch.chdir(tmp_path)
    exec(code, names := {})
    run_main(names["flow"])
    assert re.search(r"2014-05-02T12:30:0[0-3]\S+ jump XAUUSD", capsys.readouterr().out)

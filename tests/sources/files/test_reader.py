import gzip
import json
import zipfile
from zoneinfo import ZoneInfo

import pytest

from aftershock.errors import InputError
from aftershock.events import Standing
from aftershock.sources.files.reader import read_file
from aftershock.sources.files.source import FileOptions
from aftershock.times import format_time, parse_time
from tests.support.markets import quote, to_events, trade

CSV = """type,symbol,ts,price,size,bid,ask
quote,XYZ,2024-03-05T15:00:00Z,,,99.5,100.5
trade,XYZ,2024-03-05T10:00:01.25-05:00,100.25,10,,
trade,A/B,1709650802000,7,,,
"""
EVENTS = [quote(0, 99.5, 100.5), trade(1.25, 100.25, size=10), trade(2, 7, "A/B")]


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="ticks.csv", **options):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file(path, FileOptions(**options))

    return write_and_read


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        CSV.encode("utf-8-sig"),
        CSV.encode("utf-16"),
        gzip.compress(CSV.encode(), mtime=0),
        CSV.replace("\n", "\r\n"),
        CSV.replace(",", ";"),
        CSV.replace(",", "\t"),
        CSV.replace(",", " , "),
        CSV.upper(),
        "Ticks for March\n\n" + CSV.replace("\n", "\n\n") + ",,,,,,\n",
        "\n".join(line.partition(",")[2] for line in CSV.splitlines()),
        "\n".join(map(json.dumps, EVENTS)),
        json.dumps(EVENTS),
    ],
)
def test_saved_forms_read_alike(read, content):
    loaded = read(content)
    assert (to_events(loaded.batch), loaded.rejections) == (EVENTS, [])


def test_bad_rows_are_skipped_by_line_number(read):
    bad = [
        "trade,XYZ,soon,1,,,",
        "trade,XYZ,1709650803,cheap,,,",
        "trade,XYZ,1709650803,1,000,5,,,9",
    ]
    loaded = read("title\n" + CSV + "\n" + "\n".join(bad))
    assert to_events(loaded.batch) == EVENTS
    found = [(each.position, each.reason) for each in loaded.rejections]
    assert found == [(7, "bad_time"), (8, "malformed"), (9, "malformed")]


def test_a_broken_json_line_costs_only_itself(read):
    loaded = read(f'{json.dumps(EVENTS[0])}\n\n{{"type": "tra\n{json.dumps(EVENTS[1])}')
    assert (to_events(loaded.batch), loaded.rejections[0].position) == (EVENTS[:2], 3)


@pytest.mark.parametrize(
    "content", ["ts,price\n2024-03-05 10:00:00,5", '{"ts": "2024-03-05 10:00:00", "price": 5}']
)
def test_symbol_and_zone_fill_in_what_the_file_lacks(read, content):
    loaded = read(content, symbol="XYZ", zone=ZoneInfo("America/New_York"))
    assert (to_events(loaded.batch), loaded.notes) == ([trade(0, 5)], [])
    assert "read as UTC" in read(content, symbol="XYZ").notes[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("a,b\n1,2", "no header with ts"),
        ("ts,price\n1709650803,1", "--symbol"),
        ("ts,symbol,price\n03/05/2024,X,1", "line 2: ts '03/05/2024'"),
        (gzip.compress(CSV.encode(), mtime=0)[:30], "cannot read"),
        (b"ts,symbol,price\n1709650803,\xe9,1", "line 2 is not Unicode"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"ticks\.csv: .*{cause}"):
        read(content)


def test_lean_equity_trades(tmp_path):
    rows = ["36000000,1005000,100,N,1,0", "36000001,990000,7,D,80000001,0"]
    rows += ["36000002,1,5,N,1,1", "57600000,1005000,900,N,1000000,0"]
    with zipfile.ZipFile(tmp_path / "renamed.zip", "w") as archive:
        archive.writestr("20240305_xyz_Trade_Tick.csv", "\n".join(rows))
    batch = read_file(tmp_path / "renamed.zip", FileOptions()).batch
    assert to_events(batch)[0] == trade(0, 100.5, size=100)
    assert batch.columns.standing.tolist() == [0, Standing.VOLUME_ONLY, 1, Standing.NOTHING]


def test_lean_equity_quotes_join_their_sides(read):
    rows = ["36000000,990000,1,0,0,N,1,0", "36000000,0,0,1000000,2,N,1,0"]
    rows += ["36001000,1010000,3,0,0,N,1,0", "36001000,0,0,1020000,4,N,1,0"]
    rows += ["36002000,0,0,1030000,5,N,1,0"]
    loaded = read("\n".join(rows), "20240305_xyz_Quote_Tick.csv")
    assert loaded.rejections == []
    assert to_events(loaded.batch) == [
        quote(0, 99, 100, bid_size=1, ask_size=2),
        quote(1, 101, 102, bid_size=3, ask_size=4),
        quote(2, 101, 103, bid_size=3, ask_size=5),
    ]


@pytest.mark.parametrize(("broker", "hour"), [("oanda", "01"), ("fxcm", "06")])
def test_lean_forex_clocks(read, broker, hour):
    batch = read("3600000.25,1.1,1.2\r\n", f"{broker}/tick/eurusd/20240705_quote.csv").batch
    assert batch.symbols == ["EURUSD"]
    assert format_time(batch.columns.ts_ns[0].item()) == f"2024-07-05T{hour}:00:00.000250Z"


def test_bulk_and_single_time_parsing_agree(read):
    times = ["2024-03-05T15:00:00.123456789Z", "2024-03-05T15:00:00+05:30", "1709650802.5"]
    batch = read("ts,price\n" + "".join(f"{ts},1\n" for ts in times), symbol="X").batch
    assert batch.columns.ts_ns.tolist() == [parse_time(ts) for ts in times]

"""Adjustments and news of the whole market in tick files."""

import io
import json

import polars as pl
import pytest

from aftershock.files import playback
from aftershock.files.formats.writer import write_csv
from aftershock.files.options import FileOptions
from aftershock.files.ticks import use_once
from aftershock.ingest.wire import to_fields
from aftershock.model.events import Batch
from tests.support import files
from tests.support.adjustments import adjustment
from tests.support.commands import aftershock, json_lines
from tests.support.markets import at, merged, news, shift, to_batch, trade, walk

TICKS = walk(60, feed="trades", every_s=0.5)
SPLIT = adjustment(30, 0.1)
IN_ORDER = [*TICKS[:60], SPLIT, *TICKS[60:]]


def lines(events):
    return "\n".join(map(json.dumps, events))


@pytest.mark.parametrize("method", ["write_csv", "write_ndjson", "write_parquet"])
@pytest.mark.parametrize("is_typed", [True, False])
def test_a_ratio_column_is_read(method, is_typed, tmp_path, small_steps):
    frame = pl.from_dicts(IN_ORDER, infer_schema_length=None)
    getattr(frame if is_typed else frame.drop("type"), method)(path := tmp_path / "ticks")
    result = files.read(path)
    assert result.events == IN_ORDER
    assert ["read as adjustments" in note for note in result.notes] == [True] * (not is_typed)


def test_what_is_written_reads_back(read):
    file = io.BytesIO()
    write_csv(to_batch(IN_ORDER[:99]), file, header=True)
    write_csv(to_batch(IN_ORDER[99:]), file, header=False)
    assert read(file.getvalue()).events == IN_ORDER


@pytest.mark.parametrize(
    ("ratio", "why"),
    [("", "missing"), ("0", "not positive"), ("inf", "out of range"), ("1:10", "not a number")],
)
def test_a_bad_ratio_is_skipped_by_name(read, ratio, why):
    rows = [f"trade,XYZ,{at(0)},5,", f"adjustment,XYZ,{at(1)},0.1,{ratio}"]
    result = read("\n".join(["type,symbol,ts,price,ratio", *rows]))
    assert result.events == [trade(0, 5)]
    assert all(words in result.notes[0] for words in ("line 3 (ratio", why))


def test_the_ratio_of_a_tick_is_ignored(read):
    result = read(f'symbol,ts,price,ratio\nXYZ,{at(0)},5,"1,250"\nXYZ,{at(1)},6,high')
    assert (result.events, result.notes) == ([trade(0, 5), trade(1, 6)], [])


def test_a_file_of_adjustments_goes_before_the_ticks_of_the_same_instant(write, small_steps):
    splits = write(f"symbol;ts;ratio\nXYZ;{at(9e5)};2\nXYZ;{at(30)};0,1", "z.csv")
    assert files.read(write(lines(TICKS)), splits).events == [*IN_ORDER, adjustment(9e5, 2)]


@pytest.mark.parametrize("place", [0, 60, 61, 120])
@pytest.mark.parametrize("step", [1, -1])
def test_an_adjustment_may_be_written_anywhere(write, small_steps, place, step):
    path = write(lines([*TICKS[:place], SPLIT, *TICKS[place:]][::step]))
    used = use_once([path], FileOptions(), print, lambda batches, _: Batch.concat([*batches]))
    assert to_fields(used) == IN_ORDER


def test_the_dates_of_adjustments_do_not_move_ticks(read):
    ticks = [*TICKS[:100], TICKS[0], *TICKS[100:]]  # the late one is for the engine to judge
    announced = [adjustment(9e5 + n, 2) for n in range(3)]
    assert read(lines(announced + ticks)).events == ticks + announced


def test_the_dates_of_adjustments_cause_no_pause(monkeypatch):
    monkeypatch.setattr(playback.time, "sleep", lambda _: pytest.fail("it paused"))
    parts = [adjustment(-9e5, 2)], [trade(0, 1), adjustment(9e5, 2)], [trade(0, 1)]
    assert sum(map(len, playback.in_messages(map(to_batch, parts), speed=1))) == 4


def test_the_symbol_flag_leaves_the_markets_news_its_name(read):
    content = f"symbol,ts,price,headline\n,{at(0)},5,\n*,{at(1)},,Payrolls"
    assert [event["symbol"] for event in read(content, symbol="KO").events] == ["KO", "*"]


@pytest.mark.slow
def test_an_analysis_gives_the_markets_news_to_every_symbol_and_skips_adjustments(write):
    ticks = merged(shift(walk(), 400, 0.6), walk(symbol="Q", feed="quotes"))
    own = news(200, "Q", sentiment=0.25)
    others = [news(300, "*", sentiment=-0.5), news(-9e3, "*"), adjustment(100, 0.123, "Q")]
    others += [adjustment(9e5, 2), adjustment(0, 2, "UNSEEN")]
    plain, full = (
        aftershock("analyze", "jumps", write(lines(events)), "--json", "--trim", "1m")
        for events in (ticks, merged(ticks, [own], others))
    )
    days = json_lines(full)
    assert [(day["symbol"], day["news"]["ads"]) for day in days] == [("Q", 0.75), ("XYZ", 0.5)]
    assert [day | {"news": 0} for day in days] == [day | {"news": 0} for day in json_lines(plain)]
    assert "adjustments are not applied in an analysis: skipped 3" in full.stderr

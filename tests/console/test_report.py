"""Reports, opened from disk with no service."""

import polars as pl
import pytest
from playwright.sync_api import expect

from aftershock.simulation.demo import DemoMarket
from tests.support.commands import aftershock
from tests.support.markets import START_NS, to_events

MARKUP = '</script><a href="x">A</a>'


@pytest.fixture(scope="module")
def ticks(tmp_path_factory):
    start_s = START_NS // 10**9
    frame = pl.DataFrame(
        to_events(DemoMarket(start_s + 1_500, {}).ticks(start_s, 2_000)), infer_schema_length=None
    )
    frame = frame.filter(pl.col("symbol").is_in(["ACME", "LEAD", "TAIL"]))
    frame.with_columns(pl.col("symbol").replace("ACME", MARKUP)).write_parquet(
        path := tmp_path_factory.mktemp("ticks") / "ticks"
    )
    return path


def open_report(page, report, *command):
    finished = aftershock(*command, "--report", report)
    assert finished.returncode == 0, finished.stderr
    page.goto(report.as_uri())


@pytest.mark.slow
def test_replay(page, ticks, tmp_path):
    open_report(page, tmp_path / "out.html", "replay", ticks)
    page.get_by_role("link", name=f"{MARKUP} fell").filter(has_text="at once").click()
    expect(page.locator(".chart .legend")).to_contain_text("Threshold events")
    page.get_by_role("link", name="'s day").click()
    expect(page.locator(".chart .legend")).to_contain_text("Jump intensity")
    page.get_by_role("link", name="Contagion").click()
    expect(page.locator(".chart .textpoint").first).to_have_text(MARKUP)
    assert page.locator('a[href="x"], .chart a').count() == 0


@pytest.mark.slow
def test_analyses(page, ticks, tmp_path):
    shown = {
        "jumps": "Found by the analysis",
        "causality": "LEAD → TAIL",
        "breaks": "Likeliest change",
        "excitation": "Triggers",
    }
    for command, words in shown.items():
        open_report(page, tmp_path / f"{command}.html", "analyze", command, ticks, "--json")
        expect(page.get_by_text(words).first).to_be_visible()
        expect(page.locator(".chart .scatterlayer .js-line").first).to_be_attached()


def test_a_report_that_cannot_be_written_fails_first(ticks, tmp_path):
    assert "would be overwritten" in aftershock("replay", ticks, "--report", ticks).stderr
    refused = aftershock("replay", ticks, "--report", tmp_path / "no" / "out.html")
    assert (refused.returncode, refused.stdout) == (2, "")

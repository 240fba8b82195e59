"""`aftershock analyze breaks`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from aftershock.cli import options
from aftershock.cli.configuration import load_settings
from aftershock.cli.files import Files, reads_files
from aftershock.cli.report import Mark, Report
from aftershock.cli.terminal import number, print_json, print_table

if TYPE_CHECKING:
    from aftershock.analysis.breaks import SymbolBreak

_HEADINGS = ("Symbol", "Jumps", "Statistic", "p", "Likeliest change")


@reads_files
def breaks(
    files: Files,
    as_json: options.Json = False,
    raw: Annotated[
        bool, Option("--raw", help="Do not scale returns by their local volatility.")
    ] = False,
    level: Annotated[
        float | None,
        Option(
            help="Test one jump size: in local deviations, or with --raw a log return.",
            show_default="a grid of sizes",
        ),
    ] = None,
    step: options.Step = None,
    draws: Annotated[int, Option(min=99, max=100_000, help="Of the bootstrap.")] = 999,
    seed: options.Seed = 0,
    report: options.Report = None,
    config: options.Config = None,
    calendar: options.Calendar = None,
) -> None:
    """Test each symbol for a break in its jumps, and estimate when it came."""
    from aftershock.analysis.breaks import BreakOptions, analyse_breaks
    from aftershock.analysis.grid import return_grid

    pictures = Report(report, "analyze breaks", files.paths)
    settings = load_settings(config, calendar=calendar)
    step_s = options.length_s("--step", step)
    chosen = BreakOptions(raw, options.positive("--level", level), draws, seed)
    rows = [
        analyse_breaks(name, return_grid(name, ticks, settings.for_symbol(name), step_s), chosen)
        for name, ticks in files.by_symbol(pictures, settings)
    ]
    if as_json:
        print_json({"symbol": row.symbol} | row.model_dump() for row in rows)
    else:
        print_table(_HEADINGS, map(_cells, rows))
    marks = [
        Mark(r.symbol, r.change_ts, f"likeliest change, p = {r.p_value:.2g}")
        for r in rows
        if r.change_ts
    ]
    pictures.write_analysis(_HEADINGS, map(_cells, rows), marks)


def _cells(row: "SymbolBreak") -> tuple[str, ...]:
    change = row.reason or (
        f"{str(row.change_ts)[:19].replace('T', ' ')} UTC: {row.tail} jumps went from "
        f"{row.rate_before:.1f} to {row.rate_after:.1f} an hour"
    )
    figures = number(row.jumps, ",d"), number(row.statistic, ".2f"), number(row.p_value, ".2g")
    return (row.symbol, *figures, change)

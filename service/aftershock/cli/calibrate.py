"""`aftershock calibrate`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from aftershock.cli import options
from aftershock.cli.configuration import load_settings
from aftershock.cli.files import Files, reads_files
from aftershock.cli.terminal import note, print_json, print_table, progress_bar

if TYPE_CHECKING:
    from aftershock.analysis.calibration import Level


@reads_files
def calibrate(
    files: Files,
    alerts_per_day: Annotated[
        float, Option(help="The most that people can take, over all symbols.", metavar="N")
    ],
    as_json: options.Json = False,
    config: options.Config = None,
    calendar: options.Calendar = None,
) -> None:
    """Show what each false-alarm level would have raised and found, and the settings to use."""
    from aftershock.analysis import calibration

    options.positive("--alerts-per-day", alerts_per_day)
    settings = load_settings(config, calendar=calendar)
    with files.ticks() as ticks, progress_bar() as progress:
        task = progress.add_task("Calibrating", total=calibration.PASSES)
        levels = calibration.calibrate(
            ticks, settings, alerts_per_day, lambda: progress.advance(task)
        )
    chosen = next((level for level in levels if level.chosen), None)
    if as_json:
        print_json(level.model_dump() for level in levels)
    else:
        headings = (
            "Level",
            "Alerts",
            "A day",
            "Jumps",
            "Bursts",
            "Others",
            "Finds 9 in 10 jumps of",
        )
        print_table(headings, map(_cells, levels))
        _print_settings(chosen or levels[-1], calendar)
    note(f"trading days: {levels[0].days:,}; jumps planted of each size: {levels[0].planted:,}")
    if not chosen:
        note(
            f"no level stays within {alerts_per_day:g} a day: "
            "route what is left by kind, symbol or severity"
        )


def _cells(level: "Level") -> tuple[str, ...]:
    jumps, bursts = (level.by_kind.get(kind, 0) for kind in ("jump", "burst"))
    if level.finds_bp:
        finds = f"{level.finds_bp:g} bp ({level.finds_thresholds} thresholds)"
    else:
        finds = "no size tried" if level.planted else "too little trading to tell"
    counts = (f"{count:,}" for count in (jumps, bursts, level.alerts - jumps - bursts))
    return (
        f"{level.level:g}{' *' * level.chosen}",
        f"{level.alerts:,}",
        f"{level.alerts_per_day:,.1f}",
        *counts,
        finds,
    )


def _print_settings(level: "Level", calendar: str | None) -> None:
    print(f"\n# For --config. These raised {level.alerts_per_day:g} alerts a day.")
    if calendar:
        print(f'calendar = "{calendar}"')
    for name, alpha in level.settings.items():
        print(f"{name} = {alpha:g}")

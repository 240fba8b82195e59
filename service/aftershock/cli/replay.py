"""`aftershock replay`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from aftershock.cli import options
from aftershock.cli.configuration import load_settings
from aftershock.cli.files import Files, reads_files, with_progress
from aftershock.cli.report import Report
from aftershock.cli.terminal import note, print_table, short_time
from aftershock.model.alerts import Alert

if TYPE_CHECKING:
    from aftershock.model.events import Batch


@reads_files
def replay(
    files: Files,
    as_json: options.Json = False,
    report: options.Report = None,
    config: options.Config = None,
    calendar: options.Calendar = None,
) -> None:
    """Run the live engine over files, merged in time order, and print its alerts."""
    from aftershock.analysis.replay import Replay
    from aftershock.engine.kernel.calendars import trading_periods
    from aftershock.files.ticks import use_once

    pictures = Report(report, "replay", files.paths)
    settings = load_settings(config, calendar=calendar)
    trading_periods(settings.calendar)  # an unknown one fails before any file is read

    def play(batches: Iterable["Batch"], count: int | None) -> Replay:
        fresh = Replay(settings, keeps_history=bool(pictures))
        return fresh.run(with_progress(batches, count, "Replaying"))

    run = use_once(files.paths, files.options, note, play)
    lines = run.alerts_as_json()
    if as_json:
        for line in lines:
            print(line)
    elif lines:
        _print_alerts(run.alerts())
    statuses = run.statuses
    note(f"events: {run.events:,}; symbols: {len(statuses):,}; alerts: {len(lines):,}")
    note(
        f"trades: {sum(s.trades for s in statuses):,}; quotes: {sum(s.quotes for s in statuses):,}"
    )
    if others := [f"{name}: {count:,}" for name, count in run.others.items() if count]:
        note("; ".join(others))
    if cleaned := [f"{rule} {count:,}" for rule, count in run.engine.cleaned().items() if count]:
        note(f"set aside by cleaning: {', '.join(cleaned)}")
    for warning in run.warnings():
        note(warning)
    if pictures:
        pictures.add_replay(run)
        pictures.write()


def _print_alerts(alerts: Iterable[Alert]) -> None:
    rows = [
        (short_time(a.ts), a.kind, a.severity, f"{a.statistic:.1f} > {a.threshold:.1f}", a.summary)
        for a in alerts
    ]
    rows.sort(key=lambda row: row[0])
    print_table(("Time (UTC)", "Kind", "Severity", "Statistic", "What happened"), rows)

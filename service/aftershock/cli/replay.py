"""`aftershock replay`."""

from aftershock.alerts import Alert
from aftershock.cli import options
from aftershock.cli.terminal import note, print_table, progress_bar, short_time
from aftershock.settings import load_settings

_ROWS_PER_STEP = 100_000


def replay(
    files: options.Files,
    as_json: options.Json = False,
    config: options.Config = None,
    calendar: options.Calendar = None,
    timezone: options.Timezone = None,
    symbol: options.Symbol = None,
) -> None:
    """Run the live engine over files, merged in time order, and print its alerts."""
    from aftershock.cli.files import load_files
    from aftershock.engine.engine import Engine
    from aftershock.engine.market_wide import MarketWide

    settings = load_settings(config, calendar=calendar)
    engine, market = Engine(settings), MarketWide(settings)
    batch = load_files(files, symbol, timezone)
    raised: list[Alert] = []
    with progress_bar() as progress:
        for start in progress.track(range(0, len(batch), _ROWS_PER_STEP), description="Replaying"):
            raised += engine.process(batch[start : start + _ROWS_PER_STEP])
            refits = market.process(engine.take_records().findings)
            raised += refits.alerts
            if failed := refits.outcomes["not_converged"]:
                note(f"{failed} fits of the contagion graph did not converge")
    latest = {each.id: each.model_copy(update={"seq": seq}) for seq, each in enumerate(raised, 1)}
    if as_json:
        for alert in sorted(latest.values(), key=lambda alert: alert.seq):
            print(alert.model_dump_json())
    elif latest:
        _print_alerts(sorted(latest.values(), key=lambda alert: alert.ts))
    statuses = engine.checkpoint().statuses
    note(f"events: {len(batch):,}; symbols: {len(statuses):,}; alerts: {len(latest):,}")
    if cleaned := [f"{rule} {count:,}" for rule, count in engine.cleaned().items() if count]:
        note(f"set aside by cleaning: {', '.join(cleaned)}")
    if cold := [name for name, status in statuses.items() if status.status == "warming up"]:
        note(f"too few prices to finish warming up: {', '.join(cold[:10])}")


def _print_alerts(alerts: list[Alert]) -> None:
    rows = [
        (short_time(a.ts), a.kind, a.severity, f"{a.statistic:.1f} > {a.threshold:.1f}", a.summary)
        for a in alerts
    ]
    print_table(("Time (UTC)", "Kind", "Severity", "Statistic", "What happened"), rows)

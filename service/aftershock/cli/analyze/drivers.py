"""`aftershock analyze drivers`."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from aftershock.cli import options
from aftershock.cli.configuration import load_settings
from aftershock.cli.files import Files, reads_files
from aftershock.cli.report import Report
from aftershock.cli.terminal import Rows, note, number, print_json, print_table
from aftershock.model.days import DaySummary
from aftershock.model.errors import InputError

if TYPE_CHECKING:
    from aftershock.settings import Settings


@reads_files
def drivers(
    files: Annotated[
        Files, Argument(help="Tick files, or day summaries as JSON Lines.", metavar="[FILE]...")
    ],
    as_json: options.Json = False,
    data_dir: Annotated[
        Path | None, Option(help="Without files: the service's stored days.")
    ] = None,
    database: options.Database = None,
    all_days: Annotated[
        bool, Option("--all-days", help="Keep days without news, a jump or a burst too.")
    ] = False,
    pool: Annotated[bool, Option("--pool", help="Fit all symbols together.")] = False,
    report: options.Report = None,
    config: options.Config = None,
    calendar: options.Calendar = None,
) -> None:
    """Regress the jump statistics of many days on news and trading."""
    from aftershock.analysis.drivers import FEWEST_DAYS, eventful, regressions

    pictures = Report(report, "analyze drivers", files.paths)
    settings = load_settings(config, calendar=calendar, data_dir=data_dir, database=database)
    days = _from_files(files, settings, pictures) if files.paths else _from_store(settings)
    groups: dict[str | None, list[DaySummary]] = defaultdict(list)
    for day in {(day.symbol, day.day): day for day in days}.values():
        groups[None if pool else day.symbol] += [day] if all_days or eventful(day) else []
    most = max(map(len, groups.values()), default=0)
    if most < FEWEST_DAYS:
        raise InputError(
            f"too few days for the regressions: they need {FEWEST_DAYS} of one symbol"
            f"{'' if all_days else ', each with news and a jump or burst'}, and the "
            f"{len(days)} symbol-days given have at most {most}; --all-days and --pool use more"
        )
    rows = [{"symbol": name} | row for name, kept in groups.items() for row in regressions(kept)]
    left_out = sorted({name for fit in rows for name in fit["left_out"]})
    remark = f"left out where missing or constant: {', '.join(left_out)}" if left_out else ""
    if as_json:
        print_json(rows)
    else:
        print_table(*_table(rows))
        if remark:
            note(remark)
    pictures.write_analysis(*_table(rows), remark=remark, days=[day.model_dump() for day in days])


def _from_files(files: Files, settings: "Settings", pictures: Report) -> list[DaySummary]:
    from aftershock.analysis.jumps import JumpOptions, analyse_days
    from aftershock.files.summaries import read_summaries

    summaries = {path: read_summaries(path) for path in files.paths}
    days = [day for found in summaries.values() for day in found or ()]
    ticks = files._replace(paths=[path for path in files.paths if summaries[path] is None])
    for name, own in ticks.by_symbol(pictures, settings):
        days += analyse_days(name, own, settings.for_symbol(name), JumpOptions())
    return days


def _from_store(settings: "Settings") -> list[DaySummary]:
    from aftershock.store.database import store_url
    from aftershock.store.store import Store

    if not settings.database and not (settings.data_dir / "store.db").exists():
        raise InputError(f"no files were given, and {settings.data_dir} holds no store")
    return Store(store_url(settings)).days((), ("", ""), "9999", 2**31 - 1)


def _table(fits: list[dict[str, Any]]) -> Rows:
    rows = [
        (
            fit["symbol"] or "all",
            fit["model"],
            str(fit["days"]),
            number(fit["r_squared"], ".2f"),
            fit["reason"]
            or ", ".join(
                f"{name} {term['coefficient']:.3g} ({term['t']:.1f})"
                for name, term in fit["terms"].items()
            ),
        )
        for fit in fits
    ]
    return ("Symbol", "Model", "Days", "R²", "Coefficients (t)"), rows

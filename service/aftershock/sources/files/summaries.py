"""Day summaries as JSON Lines, as `analyze jumps --json` prints them."""

from pathlib import Path

from pydantic import ValidationError

from aftershock.days import DaySummary
from aftershock.errors import InputError
from aftershock.sources.files.source import open_source


def read_summaries(path: Path) -> list[DaySummary] | None:
    """None if the file holds something else."""
    try:
        text = open_source(path).text
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if '"dv_c"' not in text.lstrip().partition("\n")[0]:
        return None
    days = []
    for number, line in enumerate(text.split("\n"), 1):
        try:
            days += [DaySummary.model_validate_json(line)] if line.strip() else []
        except ValidationError as error:
            problem = error.errors()[0]
            field = ".".join(map(str, problem["loc"])) or "the summary"
            raise InputError(f"{path}: line {number}: {field}: {problem['msg']}") from None
    return days

"""Day summaries as JSON Lines, as `analyze jumps --json` prints them."""

from pathlib import Path

from pydantic import ValidationError

from aftershock.files.formats.source_file import SourceFile, sources_in
from aftershock.files.formats.text import TOO_LONG, read_text
from aftershock.model.days import DaySummary
from aftershock.model.errors import InputError


def read_summaries(path: Path) -> list[DaySummary] | None:
    """Returns None if the path holds something other than day summaries."""
    if not path.is_file():
        return None
    with sources_in([path]) as sources:
        try:
            return _read(sources[0]) if len(sources) == 1 else None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _read(source: SourceFile) -> list[DaySummary] | None:
    days = []
    for block in read_text(source, None, lambda _: None):
        if block.first_line == 1 and '"dv_c"' not in block.text.lstrip().partition("\n")[0]:
            return None
        if block.is_fragment:
            raise InputError(f"line {block.first_line} is {TOO_LONG}")
        for number, line in enumerate(block.text.split("\n"), block.first_line):
            try:
                days += [DaySummary.model_validate_json(line)] if line.strip() else []
            except ValidationError as error:
                problem = error.errors()[0]
                field = ".".join(map(str, problem["loc"])) or "the summary"
                raise InputError(f"line {number}: {field}: {problem['msg']}") from None
    return days or None

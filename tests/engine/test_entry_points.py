"""What makes the engine compile again, and what does not."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import aftershock
from tests.support.commands import clean_environment

pytestmark = pytest.mark.slow

_PRINT_DIGESTS = """
from aftershock.engine.dispatch import loop as dispatch
from aftershock.engine.kernel import loop as ticks
from aftershock.engine.kernel.digests import digest_of
print(*(digest_of(each._entry_point(0)) for each in (ticks, dispatch)))
"""


def digests(folder):
    command = [sys.executable, "-c", _PRINT_DIGESTS]
    variables = clean_environment(PYTHONPATH=str(folder))
    return subprocess.check_output(command, env=variables, text=True).split()


@pytest.fixture(scope="module")
def unchanged():
    return digests(Path(aftershock.__file__).parents[1])


@pytest.mark.parametrize(
    ("file", "old", "new", "changes"),
    [
        ("engine/evidence/words.py", '"fell"', '"dropped"', [False, False]),
        ("engine/detectors/gap.py", "gapped", "leapt", [False, False]),
        ("engine/kernel/symbol.py", "Take one tick.", "Takes a tick.", [False, False]),
        ("engine/kernel/symbol.py", "clock.ticks += 1", "clock.ticks += 2", [True, False]),
        ("engine/kernel/loop.py", "_ROWS_AHEAD = 8", "_ROWS_AHEAD = 9", [True, False]),
        ("model/times.py", "NEVER = 2**62", "NEVER = 2**61", [True, True]),
        ("engine/kernel/records.py", "forceinline=False", "forceinline=True", [True, True]),
        ("engine/kernel/linking.py", "= True, False", "= True, True", [True, True]),
        ("engine/detectors/gap.py", "        return ", "        return not ", [False, True]),
    ],
)
def test_only_compiled_code_and_its_constants_count(unchanged, tmp_path, file, old, new, changes):
    package, ignored = tmp_path / "aftershock", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(aftershock.__file__).parent, package, ignore=ignored)
    text = (package / file).read_text(encoding="utf-8")
    assert old in text
    (package / file).write_text(text.replace(old, new), encoding="utf-8")
    assert [a != b for a, b in zip(digests(tmp_path), unchanged, strict=True)] == changes


_SMALL_LOOP = """
from typing import NamedTuple
from aftershock.engine.kernel.entry_points import entry_point

class Old(NamedTuple):
    number: int

def closing_over(digest):
    return lambda given: given.number if digest else 0

def main():
    print(entry_point(closing_over)(Old(0))(Old(7)))
"""


def test_the_cache_of_an_earlier_version_with_other_names_is_replaced(tmp_path):
    for name in ("Old", "New"):
        (tmp_path / "small.py").write_text(_SMALL_LOOP.replace("Old", name))
        command = [sys.executable, "-B", "-c", "import small; small.main()"]
        assert subprocess.check_output(command, cwd=tmp_path, text=True) == "7\n"


@pytest.mark.parametrize(
    ("arguments", "unused"),
    [
        (["-m", "aftershock", "--help"], {"numpy", "pydantic", "asyncio"}),
        (["-c", "from aftershock.settings import Settings; Settings()"], {"numba", "scipy"}),
        (["-m", "aftershock", "inspect", "ticks.csv"], {"numba", "scipy", "sqlalchemy", "pyarrow"}),
        (["-c", "import aftershock.api.server, aftershock.api.app"], {"redis", "alembic"}),
    ],
)
def test_a_command_loads_only_what_it_uses(tmp_path, arguments, unused):
    (tmp_path / "ticks.csv").write_text("ts,symbol,price\n2024-03-05T15:00:00Z,X,10\n")
    command = [sys.executable, "-X", "importtime", *arguments]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "aftershock" in loaded
    assert not loaded & unused

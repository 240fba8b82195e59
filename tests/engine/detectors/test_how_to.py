"""The detector of docs/how-to/add-a-detector.md, added to a copy of the package as it says."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.support.programs import ROOT, program

CHECKS = ["tests/engine/detectors/test_shared_checks.py", "tests/console/test_kinds.py"]


@pytest.mark.timeout(900)
@pytest.mark.slow
def test_the_example_is_one_file_and_one_line_and_passes_the_shared_checks(tmp_path):
    program("chromium")
    page = (ROOT / "docs/how-to/add-a-detector.md").read_text()
    source, line = (
        re.search(rf"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("python", "text")
    )
    package = shutil.copytree(ROOT / "service/aftershock", tmp_path / "aftershock")
    folder = package / "engine/detectors"
    if not (folder / "streak.py").exists():  # unless this clone has followed the page
        listing = folder / "__init__.py"
        listing.write_text(listing.read_text().replace('",\n)\n', f'",\n{line})\n', 1))
    (folder / "streak.py").write_text(source)
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "-k", "streak", *CHECKS]
    # A new detector compiles the engine again, which is quicker without optimising it.
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_OPT": "0"}
    ran = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout[-5_000:]
    assert re.search(r"\b11 passed", ran.stdout), ran.stdout[-500:]

import pytest
import yaml

from tests.support.programs import ROOT


@pytest.fixture(scope="session")
def compose():
    return yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]

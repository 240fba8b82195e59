"""Loading the settings, without making `--help` wait for the detectors that declare them."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aftershock.settings import Settings


def load_settings(config: Path | None = None, **flags: Any) -> "Settings":
    from aftershock import settings

    return settings.load_settings(config, **flags)

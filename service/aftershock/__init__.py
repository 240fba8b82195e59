"""Streaming market surveillance.

The public interface is the `aftershock` command, its routes and its messages, the names below, and
the library `aftershock.hawkes`. Every other Python module in this package is internal.
"""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aftershock.analysis.offline import replay
    from aftershock.client import Client, ServiceError
    from aftershock.model.alerts import Alert
    from aftershock.model.errors import InputError
    from aftershock.model.incidents import Incident
    from aftershock.model.receipts import Receipt

__version__ = version("aftershock")
__all__ = [
    "Alert",
    "Client",
    "Incident",
    "InputError",
    "Receipt",
    "ServiceError",
    "__version__",
    "replay",
]

_MODULES = {
    "Alert": "model.alerts",
    "Client": "client",
    "Incident": "model.incidents",
    "InputError": "model.errors",
    "Receipt": "model.receipts",
    "ServiceError": "client",
    "replay": "analysis.offline",
}


def __getattr__(name: str) -> Any:
    """Imported on first use, so that a client does not wait for the engine."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

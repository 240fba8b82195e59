"""Streaming market surveillance.

The public interface is the `aftershock` command, its routes and its messages, the names below, and
the library `aftershock.hawkes`. Every other Python module in this package is internal.
"""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aftershock.alerts import Alert
    from aftershock.client import Client, ServiceError
    from aftershock.errors import InputError
    from aftershock.offline import replay
    from aftershock.receipts import Receipt

__version__ = version("aftershock")
__all__ = ["Alert", "Client", "InputError", "Receipt", "ServiceError", "__version__", "replay"]

_MODULES = {
    "Alert": "alerts",
    "Client": "client",
    "InputError": "errors",
    "Receipt": "receipts",
    "ServiceError": "client",
    "replay": "offline",
}


def __getattr__(name: str) -> Any:
    """Imported on first use, so that a client does not wait for the engine."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

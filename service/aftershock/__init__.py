"""Streaming market surveillance.

The public interface is the `aftershock` command, its routes and its messages, and the library
`aftershock.hawkes`. Every other Python module in this package is internal.
"""

from importlib.metadata import version

__version__ = version("aftershock")
__all__ = ["__version__"]

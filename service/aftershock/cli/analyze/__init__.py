"""`aftershock analyze`."""

import typer

from aftershock.cli.analyze.drivers import drivers
from aftershock.cli.analyze.jumps import jumps

analyze = typer.Typer(no_args_is_help=True, help="Apply the methods as published to finished days.")
for command in (jumps, drivers):
    analyze.command()(command)

"""`aftershock analyze`."""

import typer

from aftershock.cli.analyze.breaks import breaks
from aftershock.cli.analyze.causality import causality
from aftershock.cli.analyze.drivers import drivers
from aftershock.cli.analyze.excitation import excitation
from aftershock.cli.analyze.jumps import jumps

analyze = typer.Typer(no_args_is_help=True, help="Apply the methods as published to finished days.")
for command in (jumps, excitation, breaks, causality, drivers):
    analyze.command()(command)

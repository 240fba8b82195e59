"""`aftershock simulate`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import IO, Annotated

from typer import Argument, Option

from aftershock.cli import options
from aftershock.cli.terminal import note
from aftershock.model.errors import InputError


class SimulatedModel(StrEnum):
    SV1F = "sv1f"
    SV1FJ = "sv1fj"
    SV1FJJ = "sv1fjj"
    SV2F = "sv2f"
    SV2FJ = "sv2fj"
    EXCITING = "exciting"
    BREAKING = "breaking"


class JumpSize(StrEnum):
    NONE = "none"
    SMALL = "small"
    MEDIUM = "medium"
    LARGE = "large"
    EXTRA_LARGE = "extra-large"


def simulate(
    model: Annotated[
        SimulatedModel, Argument(case_sensitive=False, help="J adds a daily jump; JJ a burst too.")
    ] = SimulatedModel.SV1F,
    days: Annotated[
        int | None, Option(min=1, max=5_000, show_default="1 in SV models, otherwise 20")
    ] = None,
    seed: options.Seed = 0,
    out: Annotated[
        Path | None, Option(help="The CSV file to write.", show_default="stdout")
    ] = None,
    symbol: str = "SIM",
    jump: Annotated[JumpSize | None, Option(show_default="medium in J models")] = None,
    burst: Annotated[
        float | None, Option(min=1, max=20, help="Multiplies ten minutes of returns each day.")
    ] = None,
    trade_every: Annotated[
        float,
        Option(min=1, max=600, help="In SV models: mean seconds between trades; 12 is stale."),
    ] = 6,
    quotes: Annotated[bool, Option(help="Write each trade's quote too.")] = True,
    excitement: Annotated[
        float,
        Option(min=0, max=500, help="In `exciting`: what a large jump adds to the intensity."),
    ] = 50,
    factor: Annotated[
        float, Option(min=0.01, max=100, help="In `breaking`: multiplies β half way through.")
    ] = 4,
) -> None:
    """Write simulated ticks from a paper's model. What was planted is listed on stderr."""
    import numpy as np

    from aftershock.files.formats.writer import write_csv
    from aftershock.simulation.jump_processes import Breaking, Exciting
    from aftershock.simulation.sessions import breaking_days, exciting_days, volatility_days
    from aftershock.simulation.volatility import JUMP_SHARES, Design

    rng = np.random.default_rng(seed)
    if model == SimulatedModel.EXCITING:
        sessions = exciting_days(Exciting(excitement=excitement), days or 20, symbol, rng)
    elif model == SimulatedModel.BREAKING:
        sessions = breaking_days(Breaking(diffusive=True, factor=factor), days or 20, symbol, rng)
    else:
        design = Design(
            factors=2 if model.startswith("sv2") else 1,
            jump_share=JUMP_SHARES.get(jump or ("medium" if model.endswith("j") else "none"), 0.0),
            burst_factor=burst or (2.0 if model.endswith("jj") else 1.0),
            trade_every_s=trade_every,
        )
        sessions = volatility_days(design, days or 1, symbol, quotes, rng)
    with _output(out) as file:
        for index, session in enumerate(sessions):
            write_csv(session.ticks, file, header=index == 0)
            for planted in session.planted:
                note(planted)


@contextmanager
def _output(path: Path | None) -> Iterator[IO[bytes]]:
    if path is None:
        yield sys.stdout.buffer
        return
    try:
        with path.open("wb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None

"""`aftershock validate`."""

import os
from typing import Annotated

from typer import Argument, Option

from aftershock.cli import options
from aftershock.cli.compile import compile_ahead
from aftershock.cli.terminal import note, number, print_json, print_table
from aftershock.model.errors import InputError


def validate(
    studies: Annotated[
        list[str] | None, Argument(help="Which studies; by default all.", metavar="[STUDY]...")
    ] = None,
    paths: Annotated[
        int | None, Option(min=1, help="Simulated days for each figure.", show_default="by study")
    ] = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Rerun the simulation studies, and print our figures beside the papers'."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    from aftershock.simulation.studies import STUDIES
    from aftershock.simulation.studies.base import Trials

    if unknown := set(studies or ()) - set(STUDIES):
        raise InputError(f"no study is called {unknown.pop()!r}: choose from {', '.join(STUDIES)}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the processes already use every core
    compile_ahead()  # or each process would compile the same, and in silence
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as executor:
        for name in studies or STUDIES:
            trials = Trials(paths or STUDIES[name].paths, seed, executor)
            note(f"{name}: {trials.paths:,} paths for each figure")
            figures = list(STUDIES[name].run(trials))
            if as_json:
                print_json({"study": name, "paths": trials.paths} | f._asdict() for f in figures)
            else:
                rows = [
                    (*figure[:2], *(number(value) for value in figure[2:])) for figure in figures
                ]
                print_table(("Design", "Measure", "Ours", "± MC error", "Paper"), rows)

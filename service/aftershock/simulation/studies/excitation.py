"""Section 5 of Boswijk, Laeven and Yang. Their rejection rates are in figures and an appendix that
we lack, so no figure of theirs stands beside ours. A week without a usable trigger is left out."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from aftershock.simulation.jump_processes import THRESHOLD, WINDOW, Exciting, exciting_returns
from aftershock.simulation.studies.base import Figure, Trials, median, share
from aftershock.stats.arrays import NotEnoughEvidenceError
from aftershock.stats.jump_activity import SMOOTH, activity_index
from aftershock.stats.levels import one_sided_p_value
from aftershock.stats.self_excitation import LEVEL, Excitation, triggers_between

_TABLE_1 = (
    Exciting(),
    Exciting(reversion=1_000),
    Exciting(reversion=1_800),
    Exciting(wander=100),
    Exciting(wander=300),
    Exciting(excitement=40),
    Exciting(excitement=60),
    Exciting(trigger_units=100),
    Exciting(trigger_units=140),
)
_IN_EVERY_SET = ("t_n", "R_n (4.7)", "R_n (4.8)")


def self_excitation(trials: Trials) -> Iterator[Figure]:
    everything = {
        "constant intensity": Exciting(wander=0, excitement=0),
        "set 1, ξ = 0": Exciting(excitement=0),
        "set 1": Exciting(),
        "excitement that lasts, κ = 100": Exciting(reversion=100),
    }
    designs = dict(everything)
    for number, model in enumerate(_TABLE_1[1:], 2):
        designs |= {f"set {number}, ξ = 0": replace(model, excitement=0), f"set {number}": model}
    for design, model in designs.items():
        weeks = trials.run(p_values, model)
        for test in _TESTS if design in everything else _IN_EVERY_SET:
            yield share(
                design, f"{test} rejects", [week[test] < LEVEL for week in weeks if test in week]
            )
        if design in everything:
            yield median(design, "median β̂, of 1.25", [week["beta"] for week in weeks if week])


_TESTS: dict[str, Callable[[Excitation, np.random.Generator], float]] = {
    "t_n": lambda test, _: one_sided_p_value(test.statistic()),
    "t_n with the overlap variance": lambda test, _: one_sided_p_value(test.overlap_statistic()),
    "t_n with smooth g and H(6, 1)": lambda test, _: one_sided_p_value(
        replace(test, weighting=SMOOTH, p=6).statistic()
    ),
    "t_n's opposite (4.5)": lambda test, _: one_sided_p_value(-test.statistic()),
    "the simulated region (4.4)": lambda test, rng: test.simulated_p_value(rng, 500),
    "R_n (4.7)": lambda test, _: test.ratio().p_value,
    "R_n (4.8)": lambda test, _: test.ratio().truncated_p_value,
    "R_n (4.7) with the sums as printed": lambda test, _: test.ratio(same_triggers=False).p_value,
}


def p_values(model: Exciting, rng: np.random.Generator) -> dict[str, float]:
    returns, found = exciting_returns(model, rng), {}
    with suppress(NotEnoughEvidenceError):
        found["beta"] = activity_index(returns, THRESHOLD)
        triggers = triggers_between(returns, model.trigger)
        test = Excitation(returns, THRESHOLD, found["beta"], WINDOW, triggers)
        for name, p_value in _TESTS.items() if len(triggers) else ():
            with suppress(NotEnoughEvidenceError):
                found[name] = p_value(test, rng)
    return found

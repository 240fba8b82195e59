"""Section 4 of Lotz, and the market model on streams that share only their time of day."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from aftershock import hawkes
from aftershock.engine.market.event_model import BETWEEN_SYMBOLS, EventModel, EventTimes
from aftershock.model.times import SECOND
from aftershock.simulation.studies.base import Figure, Trials, share
from aftershock.simulation.volatility import DAY_S
from aftershock.stats.arrays import Floats
from aftershock.stats.hawkes.kernels import KERNELS, KernelName

LEVEL = 0.05
# The paper shows the graph only as a figure: two cycles of five, and four edges that may bind them.
_BRIDGES = [(5, 0), (1, 6), (7, 2), (3, 8)]
_STREAMS = {"independent U-shaped streams": 0, "the same, with three shared bursts": 3}
_BASELINES = {
    "our": BETWEEN_SYMBOLS,
    "five-minute": replace(BETWEEN_SYMBOLS, follows_pace=False),
    "flat": EventModel(BETWEEN_SYMBOLS.lags_s, 2 * DAY_S),
}
_REVERTING = {
    "likelihoods summed": hawkes.Model(10, baseline="exponential", pooling="likelihood"),
    "one clock": hawkes.Model(10, baseline="exponential"),
    "one clock, tied as in (28)": hawkes.Model(
        10, baseline="exponential", structure=[[1, 3], [3, 2]], baseline_ties=[0, 0]
    ),
}


def hawkes_sizes(trials: Trials) -> Iterator[Figure]:
    designs = {f"4.1.2, {name} kernel": (trials.run(poisson, name), 0.5) for name in KERNELS}
    designs |= {f"4.2.1, {name}": (trials.run(reverting, name), 0.25) for name in _REVERTING}
    for design, (tests, zeros) in designs.items():
        yield share(design, "size", [p_value < LEVEL for p_value in tests], LEVEL)
        yield share(design, "zero statistics", [p_value == 1 for p_value in tests], zeros)
    yield share("4.3.2", "size", [p_value < LEVEL for p_value in trials.run(cycles)], LEVEL)
    for (design, bursts), (name, model) in product(_STREAMS.items(), _BASELINES.items()):
        false = [p_value < LEVEL for day in trials.run(u_shaped, model, bursts) for p_value in day]
        yield share(design, f"false edges, {name} baseline", false)


def hawkes_power(trials: Trials) -> Iterator[Figure]:
    for copies, weight in product((500, 2_000), (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6)):
        runs = trials.run(exciting, copies, weight)
        for decay in runs[0]:
            rejected = [run[decay] < LEVEL for run in runs]
            yield share(f"Figure 2, n = {copies}, α = {weight}", f"power at β = {decay}", rejected)


def poisson(kernel: KernelName, rng: np.random.Generator, copies: int = 2_000) -> float:
    sample = hawkes.simulate([2 * copies], [[0]], 10, 10, growth=2, seed=rng)
    model = hawkes.Model(10, kernel=kernel, baseline="exponential")
    return hawkes.sparsity_test(sample, model, [(0, 0)]).p_value


def exciting(copies: int, weight: float, rng: np.random.Generator) -> dict[int, float]:
    sample = hawkes.simulate([4 * copies], [[weight]], 3, 10, seed=rng)
    return {
        decay: hawkes.sparsity_test(sample, hawkes.Model(decay), [(0, 0)]).p_value
        for decay in (3, 30)
    }


def reverting(variant: str, rng: np.random.Generator, copies: int = 800) -> float:
    """The printed α = 5 is explosive.

    On one clock both coordinates have the same mean path, so more copies say no more about which
    excites which, and the limit law is never reached. The weights (27) also need them untied.
    """
    model, adjacency = _REVERTING[variant], [[0, 0.5], [0.5, 0]]
    rates = [5] * copies if model.pooling == "likelihood" else [5 * copies]
    samples = [
        hawkes.simulate([rate] * 2, adjacency, 10, 1, growth=2, marks=_sizes, seed=rng)
        for rate in rates
    ]
    return hawkes.sparsity_test(samples, model, [(0, 0), (1, 1)]).p_value


def cycles(rng: np.random.Generator) -> float:
    structure = np.kron(np.diag([1, 2]), np.roll(np.eye(5, dtype=int), 1, axis=0))
    sample = hawkes.simulate([8 * 1_000] * 10, np.array([0, 0.3, 0.5])[structure], 10, 1, seed=rng)
    for label, edge in enumerate(_BRIDGES, 3):
        structure[edge] = label
    model = hawkes.Model(10, structure=structure, baseline_ties=[0] * 10)
    return hawkes.sparsity_test(sample, model, _BRIDGES).p_value


def u_shaped(model: EventModel, bursts: int, rng: np.random.Generator) -> list[float]:
    rates = 0.04 * (1 + 4 * np.linspace(-1, 1, DAY_S) ** 2)
    for start in rng.integers(DAY_S, size=bursts):
        rates[start : start + 90] *= 10
    sample = hawkes.simulate([rates, rates], np.zeros((2, 2)), 1, DAY_S, seed=rng)
    times_ns = [(SECOND * times).astype(np.int64) for times in sample.times]
    event_times = {str(name): EventTimes(each, 0 * each) for name, each in enumerate(times_ns)}
    return [edge.p_value for edge in model.edges(event_times)]


def _sizes(rng: np.random.Generator, count: int) -> Floats:
    return np.abs(rng.standard_normal(count)) + 0.01

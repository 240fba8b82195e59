"""Simulation studies: the papers' tables, and the size and power of the live detectors."""

from aftershock.simulation.studies.base import Study
from aftershock.simulation.studies.breaks import break_power, break_sizes
from aftershock.simulation.studies.excitation import self_excitation
from aftershock.simulation.studies.jump_tables import jump_tables
from aftershock.simulation.studies.live_contagion import live_contagion
from aftershock.simulation.studies.live_intensity import live_intensity
from aftershock.simulation.studies.live_jumps import live_bursts, live_jumps
from aftershock.simulation.studies.sparsity import hawkes_power, hawkes_sizes

STUDIES: dict[str, Study] = {
    "jump-tables": Study(jump_tables, 5_000),
    "live-jumps": Study(live_jumps, 1_000),
    "live-bursts": Study(live_bursts, 1_000),
    "self-excitation": Study(self_excitation, 5_000),
    "break-sizes": Study(break_sizes, 2_000),
    "break-power": Study(break_power, 400),
    "live-intensity": Study(live_intensity, 300),
    "hawkes-sizes": Study(hawkes_sizes, 1_000),
    "hawkes-power": Study(hawkes_power, 200),
    "live-contagion": Study(live_contagion, 200),
}

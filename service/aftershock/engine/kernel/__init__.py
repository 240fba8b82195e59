"""The per-tick work, compiled with numba: time, cleaning, threshold sampling and the grid."""

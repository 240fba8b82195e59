"""What the console's charts have drawn."""

from tests.support.servers import eventually

_TRACE = """(chart, name) => (chart.data ?? []).find((trace) => trace.name === name)"""


def line(chart, name):
    """Its runs between breaks, each as a list of times and values."""
    trace, runs = eventually(lambda: chart.evaluate(_TRACE, name)), [[]]
    for ts, value in zip(trace["x"], trace["y"], strict=True):
        if value is None:
            runs.append([])
        else:
            runs[-1].append((ts, value))
    return runs


def values(runs):
    return [value for run in runs for _, value in run]


def axis_range(chart, axis):
    return chart.evaluate("(chart, axis) => chart._fullLayout[axis].range", axis)

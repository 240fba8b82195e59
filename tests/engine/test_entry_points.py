import inspect
from pathlib import Path

from aftershock.engine.dispatch import hooks
from aftershock.engine.dispatch import loop as dispatch_loop
from aftershock.engine.kernel import loop as tick_loop
from aftershock.engine.kernel.entry_points import sources_of


def compiled_from(module):
    """The files of every compiled function that the module's own can reach by name."""
    files, seen, waiting = set(), set(), [*vars(module).values()]
    while waiting:
        function = getattr(each := waiting.pop(), "py_func", each)
        is_ours = inspect.isfunction(function) and function.__module__.startswith("aftershock")
        if is_ours and function not in seen:
            seen.add(function)
            files.add(Path(inspect.getfile(function)))
            waiting += [function.__globals__.get(name) for name in function.__code__.co_names]
            waiting += [cell.cell_contents for cell in function.__closure__ or ()]
    return files


def test_the_caches_digest_covers_every_file_that_is_compiled_in():
    of_ticks = set(sources_of(Path(tick_loop.__file__)))
    of_dispatch = set(sources_of(Path(dispatch_loop.__file__), *hooks.SOURCES))
    assert compiled_from(tick_loop) <= of_ticks
    assert {path.name for path in of_ticks} >= {"times.py", "durations.py", "tick_grids.py"}
    assert set(hooks.SOURCES) <= compiled_from(dispatch_loop) <= of_dispatch
    # So that work on a detector does not wait for the tick loop to compile again.
    assert not of_ticks & set(hooks.SOURCES)

"""Whether a symbol's clock goes wrong too often to be relied on, judged by coverage window."""

from aftershock.engine.kernel.records import Record, compiled

# A clock that goes wrong again within so many windows cannot be relied on for as many more.
_UNSTEADY_WINDOWS = 5


class Steadiness(Record):
    """The recent faults of a symbol's clock. It is unsteady while `unsteady_windows` is not 0."""

    mistimed_windows: int  # a bit for each of the last few, with the latest lowest
    slipped_windows: int  # that are left, in which another slip would be too soon
    unsteady_windows: int  # that are left


@compiled
def judge_steadiness(
    faults: Steadiness, is_mistimed: bool, has_slipped: bool, is_unpriced: bool
) -> None:
    """Count a window. One short fault can span two, so the window before does not count."""
    is_mistimed |= has_slipped
    earlier = faults.mistimed_windows
    faults.mistimed_windows = (2 * earlier + is_mistimed) % 2**_UNSTEADY_WINDOWS
    faults.unsteady_windows = max(faults.unsteady_windows - 1, 0)
    # A fault that has simply lasted is not held against the clock once it is over.
    if is_mistimed and earlier > 1 and (faults.unsteady_windows or not is_unpriced):
        faults.unsteady_windows = _UNSTEADY_WINDOWS
    faults.slipped_windows = max(faults.slipped_windows - 1, 0)
    if has_slipped:
        if faults.slipped_windows:
            faults.unsteady_windows = _UNSTEADY_WINDOWS
        faults.slipped_windows = _UNSTEADY_WINDOWS

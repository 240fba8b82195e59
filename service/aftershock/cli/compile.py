"""`aftershock compile`, and what other commands do while they compile."""

from collections.abc import Iterator
from contextlib import contextmanager

from aftershock.cli.terminal import exit_at_once, note

_INTERRUPTED = 130  # as a shell reports Ctrl-C


def compile_ahead() -> None:
    """Compile the engine and the statistics now, so that no later command waits for that."""
    with may_compile():
        from aftershock.runtime.precompile import compile_everything

        compile_everything()


@contextmanager
def may_compile() -> Iterator[None]:
    """Tells the user of a compile, and lets Ctrl-C end the process in the middle of one."""
    from aftershock.compiling.notices import announcing

    try:
        with announcing(note):
            yield
    except KeyboardInterrupt:
        exit_at_once(_INTERRUPTED)

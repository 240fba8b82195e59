"""The limits that messages of every format share, and the errors for exceeding them."""

MAX_NESTING = 64
MAX_EVENT_BYTES = 1 << 20  # also the most JSON that a parser is given at once
TOO_DEEP = f"nested too deeply: at most {MAX_NESTING} levels"
EVENT_TOO_LONG = f"an event is at most {MAX_EVENT_BYTES >> 20} MiB"


class TooLargeError(ValueError):
    """A message beyond a limit. It is refused as `too_large`, and not as `malformed`."""


def too_many(most_events: int) -> TooLargeError:
    return TooLargeError(f"a message holds at most {most_events:,} events (max_batch_events)")

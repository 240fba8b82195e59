"""Per-symbol online state. No I/O, no wall clock, no randomness: event time only."""

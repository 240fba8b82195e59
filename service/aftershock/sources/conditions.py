"""US trade conditions: which prints may set a price, and which carry volume."""

from collections.abc import Iterable

from aftershock.events import Standing

# Average price, cash, next day, seller, price variation, odd lot, extended hours, out of sequence,
# bunched sold, prior reference, derivatively priced and contingent trades.
_VOLUME_ONLY = frozenset("BWCNRHITUZGP4V7")
# Official close, official open and corrected close repeat trades that were already reported.
_NOTHING = frozenset("MQ9")
EXAMPLE_LETTERS = {Standing.VOLUME_ONLY: "I", Standing.NOTHING: "M"}


def standing_of(conditions: Iterable[str], tape: str | None = None) -> Standing:
    """From SIP sale condition letters. One excluded letter is enough."""
    letters = set("".join(conditions))
    if tape == "C":
        letters.discard("B")  # on Nasdaq's tape it marks a bunched trade, which sets a price
    if letters & _NOTHING:
        return Standing.NOTHING
    return Standing.VOLUME_ONLY if letters & _VOLUME_ONLY else Standing.SETS_PRICE

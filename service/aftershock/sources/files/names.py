"""The contract's column names, and what else people call them."""

import re

from aftershock.sources.news import SCORES

_ALIASES = {
    "type": (),
    "symbol": ("s", "sym", "ticker"),
    "ts": ("timestamp", "datetime", "time", "t"),
    "price": ("p",),
    "size": ("q", "qty", "quantity", "amount", "volume"),
    "bid": ("bid_price",),
    "ask": ("ask_price",),
    "bid_size": ("bid_amount", "bid_qty"),
    "ask_size": ("ask_amount", "ask_qty"),
    "conditions": (),
    "tape": (),
    **dict.fromkeys((*SCORES, "headline"), ()),
}


def contract_names(header: list[str]) -> dict[int, str]:
    """The contract's name for each column that has one, by position. Its own name comes first."""
    plain = [re.sub(r"[\s_-]", "", cell.lower()) for cell in header]
    names = {}
    for name, aliases in _ALIASES.items():
        spellings = (spelling.replace("_", "") for spelling in (name, *aliases))
        if match := next((spelling for spelling in spellings if spelling in plain), None):
            names[plain.index(match)] = name
    return names

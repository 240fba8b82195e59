"""Alpaca's stock data, version 2. It has no sequence, so its gaps cannot be seen."""

import os
from collections import OrderedDict
from typing import Any

from aftershock.errors import InputError
from aftershock.sources.feeds.base import FeedError, Fields, Protocol, RefusalError

_KEY, _SECRET = "APCA_API_KEY_ID", "APCA_API_SECRET_KEY"
_REFUSALS = {
    400: "check the symbols",
    401: f"check {_KEY} and {_SECRET}",
    402: f"check {_KEY} and {_SECRET}",
    405: "the plan allows fewer symbols",
    409: "the plan does not include the feed in alpaca_url",
    410: "the feed in alpaca_url has no trades and quotes",
}
_ALREADY_LOGGED_IN = 403
_RECENT = 100_000


class Alpaca(Protocol):
    symbol_form, example = r"[A-Z][A-Z0-9.]{0,14}", "KO"

    def __init__(self, symbols: list[str]) -> None:
        super().__init__(symbols)
        if not (os.environ.get(_KEY) and os.environ.get(_SECRET)):
            raise InputError(f"Alpaca needs a key: set {_KEY} and {_SECRET}")
        self._recent: OrderedDict[int, None] = OrderedDict()

    def greet(self) -> list[Fields]:
        return []  # the server speaks first

    def _receive(self, frame: Any, received_ns: int) -> list[Fields]:
        replies = []
        for message in frame:
            match message:
                case {"T": "t"}:
                    self._trade(message)
                case {"T": "q"}:
                    self._quote(message)
                case _:
                    replies += self._answer(message)
        return replies

    def _answer(self, message: Fields) -> list[Fields]:
        match message:
            case {"T": "success", "msg": "connected"}:
                key, secret = (os.environ[name].strip() for name in (_KEY, _SECRET))
                return [{"action": "auth", "key": key, "secret": secret}]
            case {"T": "success", "msg": "authenticated"}:
                return [{"action": "subscribe", "trades": self.symbols, "quotes": self.symbols}]
            case {"T": "subscription", "trades": list(trades)}:
                if refused := [symbol for symbol in self.symbols if symbol not in trades]:
                    raise RefusalError(f"it did not subscribe to {', '.join(refused)}")
            case {"T": "error", "code": int(code)} if code != _ALREADY_LOGGED_IN:
                why = f"{message.get('msg')} (code {code})"
                raise (
                    RefusalError(f"{why}: {_REFUSALS[code]}")
                    if code in _REFUSALS
                    else FeedError(why)
                )
        return []

    def _trade(self, message: Fields) -> None:
        names = {"price": "p", "size": "s", "conditions": "c", "tape": "z"}
        self._add("trade", message, names, identity=("i", "x", "p", "s"))

    def _quote(self, message: Fields) -> None:
        if message.get("bp") and message.get("ap"):  # 0 is an empty side
            names = {"bid": "bp", "ask": "ap", "bid_size": "bs", "ask_size": "as"}
            self._add("quote", message, names, identity=(*names.values(), "bx", "ax"))

    def _add(
        self, kind: str, message: Fields, names: dict[str, str], identity: tuple[str, ...]
    ) -> None:
        if (key := hash(str([kind, *map(message.get, ("S", "t", *identity))]))) in self._recent:
            return
        self._recent[key] = None
        if len(self._recent) > _RECENT:
            self._recent.popitem(last=False)
        event = {"type": kind, "symbol": message.get("S"), "ts": message.get("t")}
        self.events.append(event | {ours: message.get(theirs) for ours, theirs in names.items()})

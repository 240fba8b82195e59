"""Coinbase Exchange: the matches, ticker and heartbeat channels."""

from typing import Any

from aftershock.sources.feeds.base import FeedError, Fields, LastTrade, Protocol, RefusalError
from aftershock.times import parse_time

_CHANNELS = ["matches", "ticker", "heartbeat"]


class Coinbase(Protocol):
    symbol_form, example = r"[A-Z0-9]+(-[A-Z0-9]+)+", "BTC-USD"

    def __init__(self, symbols: list[str]) -> None:
        super().__init__(symbols)
        self._last_sequences: dict[str, int] = {}
        self._clock_offset_ns = 0

    def greet(self) -> list[Fields]:
        return [{"type": "subscribe", "product_ids": self.symbols, "channels": _CHANNELS}]

    def _receive(self, frame: Any, received_ns: int) -> list[Fields]:
        match frame.get("type"):
            case "error":
                why = ": ".join(str(frame[key]) for key in ("message", "reason") if frame.get(key))
                is_passing = "rate limit" in why.lower() or "subscribe" not in why.lower()
                raise FeedError(why) if is_passing else RefusalError(why)
            case "match":
                self._trade(frame, received_ns)
            case "ticker":
                self._quote(frame, received_ns)
            case "last_match":
                # An old trade, sent on subscribing. It shows what was missed while we were away.
                symbol, trade = frame["product_id"], _identity(frame)
                self._miss_up_to(symbol, trade.id)
                self.last_trades.setdefault(symbol, trade)
            case "heartbeat":
                self._miss_up_to(frame["product_id"], int(frame["last_trade_id"]))
        return []

    def _trade(self, frame: Fields, received_ns: int) -> None:
        symbol, trade = frame["product_id"], _identity(frame)
        event = {"type": "trade", "symbol": symbol, "ts": trade.ts_ns, "price": frame["price"]}
        if self._is_new_trade(symbol, trade):
            self._clock_offset_ns = trade.ts_ns - received_ns
            self.events.append(event | {"size": frame.get("size")})

    def _quote(self, frame: Fields, received_ns: int) -> None:
        symbol, sequence = frame["product_id"], int(frame["sequence"])
        if sequence <= self._last_sequences.get(symbol, -1):
            return
        # A time that is absent, or in the year 1, is read as 0.
        ts_ns = parse_time(frame.get("time") or 0) or received_ns + self._clock_offset_ns
        sides = {name: frame.get(f"best_{name}") for name in ("bid", "ask", "bid_size", "ask_size")}
        self._last_sequences[symbol] = sequence
        self.events.append({"type": "quote", "symbol": symbol, "ts": ts_ns} | sides)


def _identity(frame: Fields) -> LastTrade:
    return LastTrade(int(frame["trade_id"]), parse_time(frame["time"]))

"""A websocket server on loopback that plays a script for each connection, as an exchange would."""

import json
import threading
import time
from contextlib import suppress

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from tests.support.commands import PATIENCE_S


class Exchange:
    """A script is a function of the connection, or an HTTP status to refuse it with."""

    def __init__(self, *scripts):
        self.scripts, self.heard, self.failures = list(scripts), [], []
        self.retry_after, self.arrivals_s = None, []
        self._server = serve(
            self._play, "127.0.0.1", 0, process_request=self._admit, compression=None
        )
        self.url = f"ws://127.0.0.1:{self._server.socket.getsockname()[1]}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self):
        self._server.shutdown()

    def _admit(self, connection, _request):
        self.arrivals_s.append(time.time())
        if self.scripts and isinstance(self.scripts[0], int):
            response = connection.respond(self.scripts.pop(0), "")
            if self.retry_after:
                response.headers["Retry-After"] = self.retry_after
            return response
        return None

    def _play(self, socket):
        with suppress(ConnectionClosed):
            if self.scripts:
                self.scripts.pop(0)(Line(socket, self.heard))
            for _ in socket:
                pass


class Line:
    def __init__(self, socket, heard):
        self.socket, self._heard = socket, heard

    def listen(self):
        self._heard.append(json.loads(self.socket.recv(PATIENCE_S)))
        return self._heard[-1]

    def say(self, *frames):
        for frame in frames:
            self.socket.send(frame if isinstance(frame, str) else json.dumps(frame))

    def drop(self):
        """Without a closing handshake, once a pong shows that all so far has arrived."""
        self.socket.ping().wait(PATIENCE_S)
        self.socket.close_socket()


class Listing:
    """Coinbase's answers on one connection: a request with a dead product fails as a whole."""

    def __init__(self, dead, reason="{} is delisted", errors=1):
        self._dead, self._reason, self._errors, self.granted = dead, reason, errors, []
        self.has_refused = False

    def answer(self, request):
        if dead := [each for each in request["product_ids"] if each in self._dead]:
            self.has_refused, reason = True, self._reason.format(dead[0])
            error = {"type": "error", "message": "Failed to subscribe", "reason": reason}
            return [error] * self._errors
        self.granted += request["product_ids"]
        channels = [{"name": name, "product_ids": self.granted} for name in request["channels"]]
        return [{"type": "subscriptions", "channels": channels}]

"""A bare FastAPI websocket server, set up as the service's is. It prints its port."""

import asyncio
import os
import socket
from tempfile import TemporaryFile

import uvicorn
from fastapi import FastAPI, WebSocket

_FILE_BYTES = 64 << 20

app = FastAPI()


@app.websocket("/echo")
async def echo(client: WebSocket):
    await client.accept()
    async for message in client.iter_text():
        await client.send_text(message)


@app.websocket("/durable")
async def durable(client: WebSocket):
    """One fsync for each message, and then its echo."""
    await client.accept()
    with TemporaryFile(buffering=0) as file:

        def save(message):
            file.seek(file.tell() % _FILE_BYTES)
            file.write(message.encode())
            os.fsync(file.fileno())

        async for message in client.iter_text():
            await asyncio.to_thread(save, message)
            await client.send_text(message)


if __name__ == "__main__":
    listener = socket.create_server(("127.0.0.1", 0))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    print(listener.getsockname()[1], flush=True)
    config = uvicorn.Config(
        app,
        log_level="warning",
        ws="websockets-sansio",
        ws_per_message_deflate=False,
        ws_ping_timeout=None,
    )
    uvicorn.Server(config).run([listener])

"""Sends requests at a fixed rate, whether or not the earlier ones are answered."""

import asyncio
import re
import time
from collections.abc import Sequence

_CONNECTIONS = 32


async def latencies(port: int, key: str, paths: Sequence[str], per_second: float) -> list[float]:
    """Each is counted from when its request was due, so a server that falls behind cannot hide it."""
    free: asyncio.LifoQueue[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = asyncio.LifoQueue()
    for _ in range(_CONNECTIONS):
        free.put_nowait(await asyncio.open_connection("127.0.0.1", port))

    async def ask(path: str, due: float) -> float:
        reader, writer = await free.get()
        if reader.at_eof():
            writer.close()
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(f"GET {path} HTTP/1.1\r\nHost: localhost\r\nX-API-Key: {key}\r\n\r\n".encode())
        head = await reader.readuntil(b"\r\n\r\n")
        body = await reader.readexactly(int(re.findall(rb"content-length: (\d+)", head)[0]))
        if not head.startswith(b"HTTP/1.1 200"):
            raise RuntimeError(f"{path} was answered with {body!r}")
        free.put_nowait((reader, writer))
        return time.monotonic() - due

    began, asked = time.monotonic(), []
    for number, path in enumerate(paths):
        await asyncio.sleep((due := began + number / per_second) - time.monotonic())
        asked.append(asyncio.create_task(ask(path, due)))
    found = await asyncio.gather(*asked)
    while not free.empty():
        free.get_nowait()[1].close()
    return found

"""A server that answers with given bytes, for what no framework would write."""

import asyncio
import re
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field


def answer(body=b"ok", *headers, status=b"200 OK"):
    lines = [b"HTTP/1.1 " + status, b"Content-Length: %d" % len(body), *headers]
    return b"\r\n".join(lines) + b"\r\n\r\n" + body


def redirect(location, *headers):
    return answer(b"", b"Location: " + location, *headers, status=b"302 Found")


@dataclass
class RawServer:
    """Gives `answers` in turn. It hangs up for None, and after an answer with no length."""

    answers: list
    port: int = 0
    heads: list = field(default_factory=list)

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def targets(self):
        return [head.split(b" ")[1].decode() for head in self.heads]

    async def serve(self, reader, writer):
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                self.heads.append(head := await reader.readuntil(b"\r\n\r\n"))
                if length := re.search(rb"Content-Length: (\d+)", head):
                    await reader.readexactly(int(length[1]))
                reply = self.answers.pop(0) or b""
                writer.write(reply)
                if b"Content-Length" not in reply:
                    break
        writer.close()


@asynccontextmanager
async def raw_server(*answers, **options):
    raw = RawServer(list(answers))
    async with await asyncio.start_server(raw.serve, "127.0.0.1", **options) as server:
        raw.port = server.sockets[0].getsockname()[1]
        yield raw

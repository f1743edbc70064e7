"""The floor: a bare FastAPI route that reads a slot's body, unparsed, and sends one Redis command."""

import socket
import sys

import uvicorn
from fastapi import FastAPI, Request, Response
from redis.asyncio import Redis


def main(redis_url: str, descriptor: int) -> None:
    app, redis = FastAPI(), Redis.from_url(redis_url)

    @app.post("/slots")
    async def slots(request: Request) -> Response:
        await redis.set("floor", len(await request.body()))
        return Response(b"{}", media_type="application/json")

    config = uvicorn.Config(
        app, log_level="warning", access_log=False, proxy_headers=False, timeout_keep_alive=3600
    )
    uvicorn.Server(config).run([socket.socket(fileno=descriptor)])


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))

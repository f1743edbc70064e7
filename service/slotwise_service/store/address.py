"""The store's URL, which may name several nodes of a cluster, or several Sentinels."""

import re
from dataclasses import dataclass, replace
from typing import Self
from urllib.parse import parse_qsl, quote, unquote, urlencode

from redis.asyncio import ConnectionPool
from redis.exceptions import RedisError

from slotwise_service.base.errors import CommandError

_FORM = re.compile(
    r"(?P<scheme>rediss?|unix)(?P<sentinel>\+sentinel)?://(?P<login>[^/?#]*@)?(?P<hosts>[^/?#]*)"
    r"(?P<path>[^?#]*)\??(?P<query>.*)"
)
_NEXT_URL = re.compile(r"(/\d*)?,\s*rediss?://([^/?#,]*@)?")  # joins redis://A,redis://B into redis://A,B
_MALFORMED = (  # it must not quote the password
    "the Redis URL is malformed; write redis://[:PASSWORD@]HOST:PORT[,HOST:PORT...]/DB, "
    "or redis+sentinel://[:PASSWORD@]HOST:PORT[,HOST:PORT...]/NAME/DB"
)


@dataclass(frozen=True)
class Address:
    """The parts of a URL. A node is HOST:PORT, or empty for a Unix socket.

    redis-py parses the URL of one node. This adds lists of nodes, and the `+sentinel` schemes.

    Attributes:
        login: USER:PASSWORD@, or empty.
        seeds: The nodes that the URL names.
        primary: The name that the Sentinels know the primary by.
        sentinel_login: The Sentinels' login, if it differs from the store's.
    """

    scheme: str
    login: str
    seeds: tuple[str, ...]
    path: str
    query: str
    primary: str | None = None
    sentinel_login: str | None = None

    @classmethod
    def parse(cls, url: str) -> Self:
        if not (parts := _FORM.fullmatch(_NEXT_URL.sub(",", url))):
            raise CommandError(_MALFORMED)
        seeds = tuple(host.strip() for host in parts["hosts"].split(","))
        address = cls(parts["scheme"], parts["login"] or "", seeds, parts["path"], parts["query"])
        if parts["sentinel"]:
            name, _, database = parts["path"][1:].partition("/")
            options = dict(parse_qsl(parts["query"]))
            user, password = (
                quote(options.pop(f"sentinel_{n}", ""), safe="") for n in ("username", "password")
            )
            address = replace(
                address,
                seeds=tuple(seed if re.search(r":\d+$", seed) else f"{seed}:26379" for seed in seeds),
                path=f"/{database}",
                query=urlencode(options),
                primary=unquote(name) or None,
                sentinel_login=f"{user}:{password}@" if user or password else None,
            )
        try:
            for seed in address.seeds:
                ConnectionPool.from_url(address.of(seed), driver_info=None).make_connection()  # type: ignore[no-untyped-call]
        except (ValueError, AttributeError, RedisError):
            raise CommandError(_MALFORMED) from None
        except TypeError as error:
            unknown = re.search(r"argument ('\w+')", str(error))
            cause = f"the Redis URL has an option {unknown[1]}, which is not known" if unknown else _MALFORMED
            raise CommandError(cause) from None
        return address

    def of(self, node: str) -> str:
        """The URL of one node, for redis-py."""
        return f"{self.scheme}://{self.login}{node}{self.path}{'?' * bool(self.query)}{self.query}"

    def without_database(self, login: str) -> Self:
        """The address with this login and no database number, since a Sentinel refuses SELECT."""
        return self if self.scheme == "unix" else replace(self, login=login, path="")


def node_name(host: bytes, port: bytes | int) -> str:
    return f"[{host.decode()}]:{int(port)}" if b":" in host else f"{host.decode()}:{int(port)}"

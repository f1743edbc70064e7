"""uvicorn's HTTP/1.1, but with an offer to change protocols passed over, as RFC 9110 allows.

`curl --http2` and Java's `HttpClient` send `Upgrade: h2c`. The parser then takes the body for the start of
that protocol, and uvicorn drops it. Its other parser does not, but is several times as slow.
`test_an_offer_to_upgrade_is_passed_over` needs this module.
"""

from typing import Any

from httptools import HttpParserUpgrade, HttpRequestParser
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol


class _Parser(HttpRequestParser):
    def __init__(self, protocol: "WithoutUpgrades") -> None:
        super().__init__(protocol)
        self._protocol = protocol
        # The first lets a request that said `Connection: close` be read a second time.
        self.set_dangerous_leniencies(lenient_keep_alive=True, lenient_data_after_close=True)

    def feed_data(self, data: Any) -> None:
        while True:
            try:
                return super().feed_data(data)
            except HttpParserUpgrade as upgrade:
                if not self._protocol.plain_head:
                    raise
                data, self._protocol.plain_head = self._protocol.plain_head + data[upgrade.args[0] :], b""


class WithoutUpgrades(HttpToolsProtocol):
    """Parses a request with an `Upgrade` header again, from `plain_head`: its head without that header."""

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self.parser, self.plain_head = _Parser(self), b""

    def on_headers_complete(self) -> None:
        if not self.parser.should_upgrade() or (method := self.parser.get_method()) == b"CONNECT":
            return super().on_headers_complete()
        first = b"%b %b HTTP/%b" % (method, self.url, self.parser.get_http_version().encode())
        fields = (b"%b: %b" % field for field in self.headers if field[0] != b"upgrade")
        self.plain_head = b"\r\n".join([first, *fields, b"", b""])
        return None

    def on_message_complete(self) -> None:
        if not self.plain_head:
            super().on_message_complete()

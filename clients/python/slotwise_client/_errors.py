"""The client's exceptions."""


class SlotwiseError(Exception):
    """Any failed call."""


class Refused(SlotwiseError):
    """The service refused the request and changed nothing. `code` is stable; `detail` names the cure."""

    def __init__(self, status: int, code: str, detail: str) -> None:
        super().__init__(status, code, detail)
        self.status, self.code, self.detail = status, code, detail

    def __str__(self) -> str:
        return f"{self.detail} ({self.status} {self.code})"


class Unavailable(SlotwiseError):
    """No attempt got an answer, so the request may or may not have been applied."""


class Late(Unavailable):
    """A slot's deadline passed before its answer came. The service may still decide it."""

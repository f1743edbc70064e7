"""The service's errors. Each has an HTTP status and a stable code."""


class Problem(Exception):
    """A request that is refused, and has changed nothing."""

    def __init__(self, status: int, code: str, detail: str) -> None:
        super().__init__(detail)
        self.status, self.code, self.detail = status, code, detail


class CommandError(Exception):
    """A command cannot run as it was asked to. The message is one line for the operator."""


def no_cell(name: str) -> Problem:
    return Problem(404, "unknown_cell", f"there is no cell '{name}'; create it with PUT /cells/{name}")


def contended(name: str) -> Problem:
    return Problem(503, "contended", f"cell '{name}' is changing too fast for this request; send it again")


def cell_attached(name: str) -> Problem:
    detail = (
        f"cell '{name}' decides in another process; close it there, or if that has died, wait five seconds"
    )
    return Problem(409, "cell_attached", detail)


def lease_lost(name: str) -> Problem:
    return Problem(409, "lease_lost", f"cell '{name}' has gone on without this holder; attach it again")

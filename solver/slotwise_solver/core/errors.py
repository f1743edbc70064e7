"""The errors with which a request is refused."""


class Refusal(ValueError):
    """The message names the arm or field, and what to change. `code` is stable, and `status` is for HTTP."""

    status, code = 422, "invalid_request"

    def __init__(self, detail: str, code: str | None = None, status: int | None = None) -> None:
        super().__init__(detail)
        self.detail, self.code, self.status = detail, code or self.code, status or self.status


class InvalidModel(Refusal):
    code = "invalid_model"


class UnsuitablePolicy(Refusal):
    code = "unsuitable_policy"


class LimitExceeded(Refusal):
    code = "limit_exceeded"


class Overpromised(Refusal):
    status, code = 409, "overpromised"

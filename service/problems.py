"""Every error as RFC 9457 problem details."""

import errno
import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from hessbench.service.errors import Refusal, TooMany
from hessbench.service.fields import storable
from hessbench.service.schemas import FieldError, Problem
from hessbench.service.store.database import UNAVAILABLE, cause_of
from hessbench.solver.errors import DataError, Fault, LimitError, SpecError
from hessbench.solver.specfile import SpecTooLarge

log = logging.getLogger("hessbench")

MEDIA_TYPE = "application/problem+json"
_LATER = {"Retry-After": "2"}


def problem(
    status: int, detail: str, faults: Sequence[Fault] = (), headers: Mapping[str, str] | None = None
) -> Response:
    errors = [FieldError(field=storable(field), message=storable(message)) for field, message in faults]
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=storable(detail), errors=errors)
    return Response(body.model_dump_json(), status, headers, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    expected = (Refusal, SpecError, DataError, RequestValidationError, HTTPException, ClientDisconnect, OSError)
    for kind in (*expected, *UNAVAILABLE, Exception):
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        error = SpecError([_fault(detail) for detail in error.errors()])
    if isinstance(error, SpecError):
        return problem(413 if isinstance(error, SpecTooLarge) else 422, str(error), error.faults)
    if isinstance(error, DataError):
        return problem(413 if isinstance(error, LimitError) else 422, str(error))
    if isinstance(error, Refusal):
        return problem(error.status, str(error), headers=_LATER if isinstance(error, TooMany) else None)
    if isinstance(error, HTTPException):
        return problem(error.status_code, error.detail, headers=error.headers)
    if isinstance(error, ClientDisconnect):
        return problem(400, "The request was broken off.")
    if isinstance(error, UNAVAILABLE) or (isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)):
        cause = cause_of(error)
        log.error("A request could not use the store: %s", cause)
        if "disk is full" in cause or "No space left" in cause or isinstance(error, OSError):
            return problem(507, "The store's disk is full. Free some space and try again.", headers=_LATER)
        return problem(503, "The store cannot be used just now. Try again shortly.", headers=_LATER)
    if isinstance(error, OSError):
        log.error("A request failed.", exc_info=error)
    return problem(500, "The service met an unexpected error. Its log has the cause.")


def _fault(detail: Mapping[str, Any]) -> Fault:
    message = "is not a known parameter" if detail["type"] == "extra_forbidden" else detail["msg"]
    return Fault(".".join(map(str, detail["loc"][1:])), message.removeprefix("Value error, "))

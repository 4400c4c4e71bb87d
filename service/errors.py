"""Refusals that the API turns into problem details. A bad spec raises the solver's `SpecError` instead."""


class Refusal(Exception):
    status = 400


class Forbidden(Refusal):
    status = 403


class NotFound(Refusal):
    status = 404


class TooSlow(Refusal):
    status = 408


class Conflict(Refusal):
    status = 409


class TooLarge(Refusal):
    status = 413


class WrongType(Refusal):
    status = 415


class TooMany(Refusal):
    """A limit that frees itself with time, such as the length of the queue."""

    status = 429


class StartError(Exception):
    """The service cannot start as configured. The message says what to change."""

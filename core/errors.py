"""The errors that bad input raises."""

from collections.abc import Sequence
from typing import NamedTuple


class Fault(NamedTuple):
    """One thing wrong with a spec. `field` is a dotted path such as `optimizer.step`, empty for the whole."""

    field: str
    message: str


class SpecError(ValueError):
    """A spec that cannot run, with each field at fault."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        super().__init__(list(faults))
        self.faults = list(faults)

    @classmethod
    def at(cls, field: str, message: str) -> "SpecError":
        return cls([Fault(field, message)])

    def __str__(self) -> str:
        return "; ".join(f"{field}: {message}" if field else message for field, message in self.faults)


class DataError(ValueError):
    """A data set that cannot be read or used. The message names the cause and, where there is one, the line."""


class LimitError(DataError):
    """Input past a stated limit."""


class PluginError(ValueError):
    """A plug-in that cannot be loaded, or that breaks its contract."""

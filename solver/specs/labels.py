"""What people write on a job or a sweep. None of it changes a run."""

from typing import Annotated

from pydantic import AfterValidator, Field

from hessbench.solver.specs.base import Spec


def _distinct_lines(tags: list[str]) -> list[str]:
    tags = [tag.strip() for tag in tags]
    if not all(tag and tag.isprintable() and "," not in tag for tag in tags):
        raise ValueError("a tag must be printable text without a comma")
    return list(dict.fromkeys(tags))


Tags = Annotated[list[Annotated[str, Field(max_length=60)]], Field(max_length=30), AfterValidator(_distinct_lines)]


class Labelled(Spec):
    name: str | None = Field(None, max_length=200)
    """A label for people."""
    tags: Tags = []  # noqa: RUF012
    """Words to filter by."""
    notes: str | None = Field(None, max_length=10_000)
    """Any text."""

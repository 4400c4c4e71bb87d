"""A data set under its name."""

from datetime import datetime

from pydantic import Field

from hessbench.data.info import DatasetInfo


class DatasetEntry(DatasetInfo):
    """A name, and the data that it stands for now."""

    name: str
    builtin: bool
    created_at: datetime
    owner: str | None = Field(None, description="Null for a built-in data set.")

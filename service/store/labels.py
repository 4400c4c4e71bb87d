"""Names, tags, notes and owners, which jobs and sweeps keep in the same way."""

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa
from pydantic import BaseModel, Field

from hessbench.service.models.fields import PlainText


class LabelFilter(BaseModel):
    name: PlainText | None = Field(default=None, description="A part of the name, in any letter case.")
    tag: list[PlainText] = Field(default=[], max_length=30, description="May be repeated, and all must be there.")
    notes: PlainText | None = Field(default=None, description="A part of the notes, in any letter case.")
    owner: PlainText | None = Field(default=None, description="The name of a token.")

    def conditions(self, table: sa.Table) -> list[sa.ColumnElement[bool]]:
        parts = [("name", self.name), ("notes", self.notes), *(("tags", _joined([tag.strip()])) for tag in self.tag)]
        owned = [table.c.owner == self.owner] if self.owner else []
        return owned + [table.c[column].icontains(part, autoescape=True) for column, part in parts if part]


def label_columns(labels: Mapping[str, Any]) -> dict[str, Any]:
    """For those of name, tags and notes that are given."""
    columns = {name: labels[name] for name in ("name", "tags", "notes") if name in labels}
    return columns | ({"tags": _joined(columns["tags"])} if "tags" in columns else {})


def tags_of(row: Any) -> list[str]:
    return row.tags.strip(",").split(",") if row.tags else []


def _joined(tags: list[str]) -> str | None:
    """With a comma at each end, so that a whole tag can be found as a part of the text."""
    return f",{','.join(tags)}," if tags else None

"""Versions of plug-ins' sources."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field


class OfferedOptimizer(BaseModel):
    search: dict[str, Any] = Field(description="The ranges in which its settings are tuned.")
    finite_sum_only: bool


class Offers(BaseModel):
    """What a source registers."""

    problems: list[str]
    optimizers: dict[str, OfferedOptimizer]


class CodeVersion(BaseModel):
    version: str = Field(description="A hash of the text. A spec can ask for it: `NAME@VERSION`.")
    name: str = Field(description="Of the file, or of the folder with a slash.")
    number: int = Field(description="Among the versions of that name, from 1, in the order of their first use.")
    offers: Offers
    created_at: datetime


class Code(CodeVersion):
    files: dict[str, str] = Field(description="The text, by path.")


class JobCode(Code):
    roles: list[Literal["problem", "optimizer"]] = Field(description="What the job took from it.")


class CodeDiff(BaseModel):
    old: CodeVersion
    new: CodeVersion
    diff: str = Field(description="In the unified format.")

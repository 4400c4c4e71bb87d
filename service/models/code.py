"""Versions of plug-ins' sources."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from hessbench.solver.specs.base import Spec
from hessbench.solver.specs.sources import MAX_FOLDER_FILES

CodeOrigin = Literal["imported", "sent", "offered"]  # from the least trusted to the most


class OfferedOptimizer(BaseModel):
    search: dict[str, Any] = Field(description="The ranges in which its settings are tuned.")
    finite_sum_only: bool
    settings: list[str] = Field([], description="Their names. Releases before 0.3.0 did not store them.")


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
    origin: CodeOrigin = Field(
        description="`offered` by --plugin, `sent` by a person, or `imported` with a bundle and never run."
    )
    owners: list[str] = Field(description="The people who sent it.")


class SentCode(Spec):
    """A plug-in file or folder."""

    name: str = Field(pattern=r"^[^/\x00-\x1f]{1,200}/?$", description="Of the file, or of the folder with a slash.")
    files: dict[Annotated[str, Field(pattern=r"^[^\x00-\x1f]{1,400}$")], str] = Field(
        min_length=1, max_length=MAX_FOLDER_FILES, description="The text, by path. A single file's path is `name`."
    )

    @model_validator(mode="after")
    def _is_a_file_or_a_folder(self) -> Self:
        if self.name.endswith("/") == (list(self.files) == [self.name]):
            raise ValueError("a single file goes under `name` in `files`, and a folder's `name` ends in a slash")
        return self


class Code(CodeVersion):
    files: dict[str, str] = Field(description="The text, by path.")


class JobCode(Code):
    roles: list[Literal["problem", "optimizer"]] = Field(description="What the job took from it.")


class CodeDiff(BaseModel):
    old: CodeVersion
    new: CodeVersion
    diff: str = Field(description="In the unified format.")

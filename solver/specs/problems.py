"""What problems' settings are made of."""

import inspect
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field, SerializerFunctionWrapHandler, create_model, model_serializer

from hessbench.solver.specs.base import Spec
from hessbench.solver.specs.splits import SPLITS

ShareOrName = Annotated[float, Field(gt=0, lt=1)] | Annotated[str, Field(min_length=1, max_length=1024)]

# Release 0.2.0 did not know these, so its specs lack them and its plug-ins may use their names for anything.
_LATER_SPLITS = [name for name in SPLITS if name != "holdout"]


class ProblemSpec(Spec):
    """The base of every problem's settings."""

    kind: str


class _DatasetSetting(ProblemSpec):
    dataset: str = Field(min_length=1, max_length=1024)
    """A built-in or uploaded data set. Without a service it may also be a path."""


if TYPE_CHECKING:

    class _SplitSettings(_DatasetSetting):
        holdout: ShareOrName | None = None
        test: ShareOrName | None = None

else:
    _SplitSettings = create_model(
        "_SplitSettings",
        __base__=_DatasetSetting,
        **{name: (ShareOrName | None, Field(None, description=split.description)) for name, split in SPLITS.items()},
    )


class DataProblemSpec(_SplitSettings):
    """The base of the settings of a problem that reads a data set."""

    def __init_subclass__(cls, **options: Any) -> None:
        """Keep pydantic from hiding a plug-in's method, or a setting of a later base, behind a split of that name."""
        super().__init_subclass__(**options)
        for name in _LATER_SPLITS:
            owner = _owner(cls, name)
            if owner is None or owner is _SplitSettings:
                continue
            is_later = cls.__mro__.index(owner) > cls.__mro__.index(_SplitSettings)
            if name not in inspect.get_annotations(owner):
                cls.__annotations__ = inspect.get_annotations(cls) | {name: ClassVar}
            elif is_later and (field := getattr(owner, "model_fields", {}).get(name)):
                cls.__annotations__ = inspect.get_annotations(cls) | {name: field.annotation}
                setattr(cls, name, field)

    @model_serializer(mode="wrap")
    def _without_unused_splits(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """A spec that names no later split is stored and compared as in 0.2.0. A return type would hide the schema."""
        document = dump(self)
        for name in _LATER_SPLITS:
            if document.get(name) is None and _owner(type(self), name) is _SplitSettings:
                document.pop(name, None)
        return document


def splits_of(settings: ProblemSpec) -> dict[str, float | str]:
    """The share or the data set's name of each split that the problem has, in the order of `SPLITS`.

    A plug-in that declares a setting of its own under a split's name keeps its meaning.
    """
    names = [name for name in SPLITS if _owner(type(settings), name) is _SplitSettings]
    return {name: rows for name in names if (rows := getattr(settings, name)) is not None}


def _owner(settings: type, name: str) -> type | None:
    """The class that gives the name its meaning."""
    bases = settings.__mro__
    if name in _LATER_SPLITS:
        bases = tuple(sorted(bases, key=lambda base: base is _SplitSettings))
    return next((base for base in bases if name in inspect.get_annotations(base) or name in vars(base)), None)

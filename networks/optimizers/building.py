"""Calling an optimizer's constructor with the first argument that it wants."""

from typing import Any

import torch

from hessbench.core.errors import SpecError
from hessbench.networks.optimizers.arguments import REQUIRED, arguments_of
from hessbench.networks.optimizers.groups import groups_of, leftover, split
from hessbench.networks.optimizers.recipe import Recipe
from hessbench.networks.optimizers.settings import TorchSpec, loop_settings
from hessbench.networks.optimizers.trainables import Trainable
from hessbench.networks.optimizers.usage import Takes

_GUESSES: dict[Takes, str] = {
    "marked groups": "two kinds of groups, with use_muon on for the hidden layers' matrices",
    "model": "the model",
}


def supplied_to(kind: type) -> list[str]:
    """The constructor's later arguments that the loop fills in. A `model` that has a default is a setting."""
    return [
        name for name, default, _ in arguments_of(kind) if name == "params" or (name == "model" and default is REQUIRED)
    ]


class Builder:
    def __init__(self, kind: type, recipe: Recipe, settings: TorchSpec, trainable: Trainable, notes: list[str]) -> None:
        self._kind, self._recipe, self._settings, self._notes = kind, recipe, settings, notes
        self._loop, self._keywords = loop_settings(settings), recipe.keywords(settings)
        self._matrix_settings = {key: self._keywords.pop(key) for key in recipe.usage.matrix_settings}
        self.trainable, self.groups = trainable, groups_of(trainable, notes)
        self.flattened: list[tuple[torch.Tensor, torch.Tensor]] = []  # filters, with the matrices that stand for them
        self.helpers: list[torch.optim.Optimizer] = []

    def build(self) -> Any:
        self._note_rates()
        takes = self._recipe.usage.takes
        notes = list(self._notes)
        first = self._first_argument(takes or "parameters")
        try:
            return self._construct(first)
        except MemoryError:
            raise
        except Exception as error:
            if takes or self._recipe.place or self._matrix_settings:
                raise self._refusal(error, "") from error
            failure = error
        for guess, words in _GUESSES.items():
            try:
                optimizer = self._construct(self._first_argument(guess))
            except Exception:  # The first failure says best what it wants.
                self._notes[:] = notes
            else:
                self._notes.append(f"{self._kind.__name__} did not accept plain parameters, so it got {words}.")
                return optimizer
        advice = "; if it needs keys in its parameter groups, give them by Usage(matrix_settings=...) or groups"
        raise self._refusal(failure, "" if isinstance(failure, ValueError) else advice) from failure

    def _refusal(self, error: Exception, advice: str) -> SpecError:
        if isinstance(error, ValueError):
            return SpecError.at("optimizer", f"{self._settings.name} refused its settings: {error}")
        return SpecError.at("optimizer", f"{self._settings.name} could not be built: {error!r}{advice}")

    def _construct(self, first: Any) -> Any:
        offered = {"model": self.trainable.model, "params": self._parameters()}
        supplied = {name: offered[name] for name in supplied_to(self._kind)}
        optimizer = self._kind(first, **supplied | self._keywords)
        if first is self.trainable.model and "params" not in supplied:
            if self.trainable.groups:
                raise ValueError("it takes the model and no params, so it cannot follow the network's groups")
            if (of_loss := leftover(optimizer.param_groups, self.trainable, self._notes))["params"]:
                optimizer.add_param_group(of_loss)
        return optimizer

    def _parameters(self) -> list[Any]:
        """Copies, since a constructor fills its groups in."""
        groups = [group | {"params": list(group["params"])} for group in self.groups]
        return groups if self.trainable.groups else groups[0]["params"]

    def _first_argument(self, takes: Takes) -> Any:
        if takes == "model":
            return self.trainable.model
        if takes == "parameters" and not self._matrix_settings:
            return self._parameters()
        matrices, others = split(self.groups, self.trainable, self._loop.matrices, self._loop.batch_size, self._notes)
        if not matrices:
            raise SpecError.at("optimizer.name", f"{self._settings.name} is for weight matrices, and none is trained")
        matrices = [self._matrix_settings | group for group in matrices]
        if takes == "marked groups":
            return [group | {"use_muon": part is matrices} for part in (matrices, others) for group in part]
        matrices = [group | {"params": [self._as_matrix(each) for each in group["params"]]} for group in matrices]
        if takes == "parameters":
            return matrices + others
        self.helpers = [torch.optim.AdamW(others, self._loop.other_lr, weight_decay=0)] if others else []
        return matrices if self.trainable.groups or self._matrix_settings else matrices[0]["params"]

    def _as_matrix(self, parameter: torch.Tensor) -> torch.Tensor:
        if parameter.ndim <= 2:
            return parameter
        matrix = torch.nn.Parameter(parameter.data.reshape(len(parameter), -1))
        parameter.data = matrix.data.view(parameter.shape)
        self.flattened.append((parameter, matrix))
        return matrix

    def _note_rates(self) -> None:
        has_rate = ["lr" in group for group in self.groups]
        if any(has_rate) and "group lr" in self._recipe.ignored(dict(self._settings)):
            self._notes.append(f"{self._settings.name} does not follow each group's own lr.")
        elif all(has_rate):
            self._notes.append("Every parameter group has its own lr, so the optimizer's lr had no effect.")

"""The optimizer of a job, with AdamW beside one that takes only matrices."""

from typing import Any

import torch

from hessbench.core.errors import SpecError
from hessbench.networks.optimizers.groups import Group, groups_of, split
from hessbench.networks.optimizers.settings import Recipe, TorchSpec, loop_settings
from hessbench.networks.optimizers.trainables import Trainable


class Ensemble:
    def __init__(self, recipe: Recipe, settings: TorchSpec, trainable: Trainable, notes: list[str]) -> None:
        usage, loop, groups = recipe.usage, loop_settings(settings), groups_of(trainable, notes)
        self.parameters = [each for group in groups for each in group["params"]]
        grouped = {id(each) for each in self.parameters}
        self._idle = [each for each in trainable.module.parameters() if each.requires_grad and id(each) not in grouped]
        self._flattened: list[tuple[torch.Tensor, torch.Tensor]] = []  # filters, with the matrices that stand for them
        self._helpers = []
        own: list[Any] = groups if trainable.groups else list(self.parameters)
        if usage.singles_out_matrices:
            matrices, others = split(groups, trainable, loop.matrices, loop.batch_size, notes)
            if not matrices:
                raise SpecError.at("optimizer.name", f"{settings.name} is for weight matrices, and none is trained")
            if usage.takes == "matrices":
                own = [group | {"params": list(map(self._as_matrix, group["params"]))} for group in matrices]
                own = own if trainable.groups else own[0]["params"]
                self._helpers = [torch.optim.AdamW(others, loop.other_lr, weight_decay=0)] if others else []
            else:
                own = [group | {"use_muon": part is matrices} for part in (matrices, others) for group in part]
        try:
            self.main = recipe.constructor()(own, **recipe.keywords(settings))
        except (ValueError, TypeError) as error:
            raise SpecError.at("optimizer", f"{settings.name} refused its settings: {error}") from error
        self.switches = all(callable(getattr(self.main, hook, None)) for hook in ("train", "eval"))
        if self.switches:
            self.main.train()

    def _as_matrix(self, parameter: torch.Tensor) -> torch.Tensor:
        if parameter.ndim <= 2:
            return parameter
        matrix = torch.nn.Parameter(parameter.data.reshape(len(parameter), -1))
        self._flattened.append((parameter, matrix))
        self._follow_matrices()
        return matrix

    def _follow_matrices(self) -> None:
        for parameter, matrix in self._flattened:
            parameter.data = matrix.data.view(parameter.shape)

    def groups(self) -> list[Group]:
        return [group for optimizer in (self.main, *self._helpers) for group in optimizer.param_groups]

    @property
    def rate(self) -> float:
        rate = self.main.param_groups[0].get("lr")
        return float("nan" if rate is None else rate)

    def zero_grad(self) -> None:
        for parameter in self.parameters:
            parameter.grad = None
        for parameter in self._idle:
            parameter.grad = None

    def pass_gradients_on(self) -> None:
        for parameter, matrix in self._flattened:
            matrix.grad = None if parameter.grad is None else parameter.grad.reshape(matrix.shape)

    def finish_step(self) -> None:
        """After the main optimizer's."""
        self._follow_matrices()
        for helper in self._helpers:
            helper.step()

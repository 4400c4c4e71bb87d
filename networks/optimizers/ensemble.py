"""The optimizer of a job, with AdamW beside one that takes only matrices."""

import torch

from hessbench.networks.optimizers.building import Builder
from hessbench.networks.optimizers.groups import Group


class Ensemble:
    def __init__(self, builder: Builder) -> None:
        self.main, self._flattened, self._helpers = builder.build(), builder.flattened, builder.helpers
        self.parameters = [each for group in builder.groups for each in group["params"]]
        self._trainable = [each for each in builder.trainable.module.parameters() if each.requires_grad]
        self.has_more = bool(self._flattened or self._helpers)
        self._held: list[tuple[torch.Tensor, torch.Tensor | None]] = []
        self.switches = all(callable(getattr(self.main, hook, None)) for hook in ("train", "eval"))
        if self.switches:
            self.main.train()

    def groups(self) -> list[Group]:
        return [group for optimizer in (self.main, *self._helpers) for group in optimizer.param_groups]

    def own_parameters(self) -> list[torch.Tensor]:
        """The main optimizer's, as it sees them."""
        return [each for group in self.main.param_groups for each in group["params"]]

    @property
    def rate(self) -> float:
        rate = self.main.param_groups[0].get("lr")
        return float("nan" if rate is None else rate)

    def zero_grad(self) -> None:
        for parameter in self._trainable:
            parameter.grad = None

    def hold_gradients(self) -> None:
        """A snapshot leaves out `.grad`, but has what is held here."""
        self._held = [(each, each.grad) for each in self.own_parameters()]

    def return_gradients(self) -> None:
        for parameter, gradient in self._held:
            parameter.grad = gradient

    def pass_gradients_on(self) -> None:
        for parameter, matrix in self._flattened:
            matrix.grad = None if parameter.grad is None else parameter.grad.reshape(matrix.shape)

    def follow_matrices(self) -> None:
        """An optimizer may have given a matrix new memory."""
        for parameter, matrix in self._flattened:
            parameter.data = matrix.data.view(parameter.shape)

    def finish_step(self) -> None:
        """After the main optimizer's."""
        self.follow_matrices()
        for helper in self._helpers:
            helper.step()

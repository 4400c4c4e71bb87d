"""PyTorch's averaged SGD, measured at its average."""

import torch


class ASGD(torch.optim.ASGD):  # type: ignore[misc]
    """PyTorch's keeps the average in its state, and leaves it to the user to put that into the model."""

    def eval(self) -> None:
        for parameter, state in self.state.items():
            parameter.data.copy_(state["ax"])

    def train(self) -> None:
        """The loop itself puts the weights back after it has measured."""

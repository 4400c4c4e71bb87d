"""A physics-informed network (Raissi, Perdikaris and Karniadakis, 2019) for Poisson's equation on the unit cube."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import nn

from hessbench.core.errors import SpecError
from hessbench.data.dataset import Dataset
from hessbench.networks.built_in.specs import PinnSpec
from hessbench.networks.problems.network import Network

Field = Callable[[torch.Tensor], torch.Tensor]  # from points (rows, dimensions) to values (rows, 1)


class Centred(nn.Module):  # type: ignore[misc]
    """From the unit cube to the cube between -1 and 1."""

    def forward(self, points: torch.Tensor) -> torch.Tensor:
        return 2 * points - 1


def build(spec: PinnSpec, dataset: Dataset, held: dict[str, Dataset]) -> Network:
    layers: list[nn.Module] = [Centred()]
    for before, after in pairwise(spec.widths(dataset.info)):
        layers += [nn.Linear(before, after), nn.Tanh()]
        # With PyTorch's smaller initial weights the network is nearly affine, and its Laplacian has almost no gradient.
        nn.init.xavier_normal_(layers[-2].weight, nn.init.calculate_gain("tanh"))
    data = _collocation(dataset)
    source, solution = (float(data[name].square().mean()) or 1.0 for name in ("source", "solution"))
    splits: dict[str, Any] = {name: _collocation(part) for name, part in held.items()}
    return Network(
        model=nn.Sequential(*layers[:-1]),
        loss=partial(_loss, source_square=source, boundary_weight=spec.boundary_weight),
        data=data,
        metrics={"error": partial(_error, solution_square=solution)},
        **splits,
    )


def laplacian(field: Field, points: torch.Tensor) -> torch.Tensor:
    points = points.detach().requires_grad_()
    (slopes,) = torch.autograd.grad(field(points).sum(), points, create_graph=True)
    return sum(
        torch.autograd.grad(slope.sum(), points, create_graph=True)[0][:, axis]
        for axis, slope in enumerate(slopes.unbind(1))
    )


def _loss(field: Field, batch: Mapping[str, Any], source_square: float, boundary_weight: float) -> torch.Tensor:
    residuals = laplacian(field, batch["point"]) + batch["source"]
    return residuals.square() / source_square + boundary_weight * field(batch["boundary"])[:, 0].square()


def _error(field: Field, batch: Mapping[str, Any], solution_square: float) -> torch.Tensor:
    return (field(batch["point"])[:, 0] - batch["solution"]).square() / solution_square


def _collocation(part: Dataset) -> dict[str, torch.Tensor]:
    """Each point comes with its projection onto a face of the cube. The faces take turns."""
    table = part.features.toarray() if sparse.issparse(part.features) else part.features
    points, rows = table[:, :-1], np.arange(len(table))
    if points.min() < 0 or points.max() > 1:
        raise SpecError.at("problem.dataset", "all features but the last must be coordinates between 0 and 1")
    boundary = points.copy()
    boundary[rows, rows // 2 % points.shape[1]] = rows % 2
    columns = {"point": points, "boundary": boundary, "source": table[:, -1], "solution": part.targets()}
    return {name: torch.tensor(values, dtype=torch.float32) for name, values in columns.items()}

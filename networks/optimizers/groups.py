"""The parameter groups that an optimizer gets."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch

from hessbench.core.errors import PluginError
from hessbench.networks.optimizers.layers import all_matrices, hidden_matrices
from hessbench.networks.optimizers.trainables import NetworkTrainable, Trainable
from hessbench.networks.optimizers.usage import Matrices

Group = dict[str, Any]


def groups_of(trainable: Trainable, notes: list[str]) -> list[Group]:
    """The user's groups without frozen parameters, and then one of a loss's own parameters. None is empty."""
    trained = [each for each in trainable.module.parameters() if each.requires_grad]
    if trainable.groups is None:
        return [{"params": trained}]
    names, groups = _names(trainable), _read(trainable.groups(trainable.model))
    seen: set[int] = set()
    for each in (each for group in groups for each in group["params"]):
        if id(each) not in names:
            raise PluginError(f"groups(model) must give that model's parameters, but gave {_described(each)}")
        if id(each) in seen:
            raise PluginError(f"groups(model) gave the parameter {names[id(each)]} twice; each belongs in one group")
        seen.add(id(each))
    groups.append(leftover(groups, trainable, notes))
    if not (groups := _only(groups, {id(each) for each in trained})):
        raise PluginError("groups(model) gave no parameter that requires a gradient")
    return groups


def leftover(groups: list[Group], trainable: Trainable, notes: list[str]) -> Group:
    """A loss's parameters that are in none of the groups. The model's are not trained, as in a plain loop."""
    grouped = {id(each) for group in groups for each in group["params"]}
    left = [each for each in trainable.module.parameters() if each.requires_grad and id(each) not in grouped]
    of_model, names = {id(each) for each in trainable.model.parameters()}, _names(trainable)
    if untrained := [names[id(each)] for each in left if id(each) in of_model]:
        notes.append(f"These parameters are in no group, and were not trained: {_listed(untrained)}.")
    return {"params": [each for each in left if id(each) not in of_model]}


def _names(trainable: Trainable) -> dict[int, str]:
    return {id(each): name for root in (trainable.module, trainable.model) for name, each in root.named_parameters()}


def _read(given: Any) -> list[Group]:
    """Whatever a PyTorch optimizer takes: groups or parameters, with or without their names."""
    if isinstance(given, Mapping | torch.Tensor) or not isinstance(given, Iterable):
        raise PluginError(f"groups(model) must return a list of parameter groups, not {_described(given)}")
    items = list(given)
    groups = [dict(item) for item in items] if all(isinstance(item, Mapping) for item in items) else [{"params": items}]
    for group in groups:
        members = [group["params"]] if torch.is_tensor(group.get("params")) else group.get("params")
        if isinstance(members, set) or not isinstance(members, Iterable):
            raise PluginError("each group of groups(model) needs 'params', a list of parameters in a fixed order")
        members = list(members)
        if members and all(isinstance(member, tuple) and len(member) == 2 for member in members):
            group["param_names"], members = map(list, zip(*members, strict=True))
        group["params"] = members
    return groups


def _only(groups: list[Group], ids: set[int]) -> list[Group]:
    """PyTorch wants names in all groups or in none."""
    kept = []
    for group in groups:
        if places := [place for place, each in enumerate(group["params"]) if id(each) in ids]:
            members = {key: [group[key][place] for place in places] for key in {"params", "param_names"} & group.keys()}
            kept.append(group | members)
    if not all("param_names" in group for group in groups if group["params"]):
        return [{key: value for key, value in group.items() if key != "param_names"} for group in kept]
    return kept


def split(
    groups: list[Group], trainable: Trainable, which: Matrices, batch_size: int, notes: list[str]
) -> tuple[list[Group], list[Group]]:
    """The groups' matrices, and the rest. Both parts keep a group's settings. Its `use_muon` decides for all of it."""
    marked = {id(each): group["use_muon"] for group in groups if "use_muon" in group for each in group["params"]}
    unmarked = {id(each) for group in groups for each in group["params"]} - marked.keys()
    chosen, matrices = {key for key, mark in marked.items() if mark}, all_matrices(trainable.module) & unmarked
    if which == "hidden" and matrices and isinstance(trainable, NetworkTrainable):
        if (hidden := hidden_matrices(trainable, batch_size) & matrices) or chosen:
            matrices = hidden
        else:
            notes.append("No hidden layer is trained, so the output layer was treated as one.")
    chosen |= matrices
    return _only(groups, chosen), _only(groups, (unmarked | marked.keys()) - chosen)


def _described(value: Any) -> str:
    return f"a tensor of shape {tuple(value.shape)}" if torch.is_tensor(value) else f"a {type(value).__name__}"


def _listed(names: list[str]) -> str:
    return ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)

"""The optimizers that are offered by name, with what each needs, and those that are left out, with the reason.

It comes from reading them in PyTorch 2.13 and pytorch-optimizer 4.1. After a change here or of those versions, run
`python tools/constructors.py`.
"""

from dataclasses import replace
from typing import Any

from pydantic import Field

from hessbench.networks.optimizers.recipe import Recipe
from hessbench.networks.optimizers.usage import Usage
from hessbench.solver.specs.optimizers import searched

_RATES = ("lr", "schedule", "warmup", "group lr")
_LOW_RANK = {
    "rank": Field(128, ge=1, description="Of the subspace into which a matrix's gradient is projected."),
    "update_proj_gap": Field(200, ge=1, description="Steps between two choices of that subspace."),
    "scale": Field(0.25, gt=0, description="Of the projected update."),
    "projection_type": Field("std", pattern="^(std|reverse_std|left|right|full)$", description="The projected side."),
}
_CLOSURE = Usage(gradient_first=False)  # The others are given none.
_CAPPED = Recipe(notes={"Its rate at step k is the lesser of lr and 1 / sqrt(k).": {}})
_SAME_START: dict[str, dict[str, Any]] = {
    "It began at the network's own first weights, and not at those of its init().": {}
}
_NEEDS_MOMENTUM = Recipe(notes={"Without momentum, this optimizer is plain SGD.": {"momentum": 0}})

_TORCH = {
    "Adadelta Adagrad Adam Adamax AdamW NAdam RAdam RMSprop": Recipe(),
    "Adafactor": _CAPPED,
    "ASGD": Recipe(
        notes={"It averages only from step t0 on, and is SGD until then.": {"t0": 1e6}},
        place="hessbench.networks.optimizers.averaged:ASGD",
    ),
    "LBFGS": Recipe(_CLOSURE),
    "Muon": Recipe(Usage(takes="matrices"), {"lr": searched(1e-3, "Learning rate.", log_uniform=(1e-4, 1))}),
    "Rprop": Recipe(ignores=("schedule", "warmup")),  # lr is only its first step size.
    "SGD": Recipe(given={"lr": searched(1e-3, "Learning rate.", log_uniform=(1e-3, 10))}),
}

_ORDINARY = """
    AccSGD AdaBelief AdaBound AdaDelta AdaGC Adai Adalite AdaMax AdaMod AdamP AdamS Adan AdaNorm AdaPNM AdaShift
    AdaSmooth AdaTAM AdEMAMix ADOPT AggMo Aida Alice Amos Ano ASGD AvaGrad BCOS CAME Conda DASH DiffGrad DualAdam
    EXAdam FAdam FlashAdamW FOCUS Fromage FTRL Grams Gravity GrokFastAdamW Kate Kron Lamb LaProp LARS Lion MADGRAD
    MARS MSVAG Nero NovoGrad PAdam PNM RACS RAdam Ranger ROSE ScalableShampoo ScheduleFreeAdamW ScheduleFreeRAdam
    ScheduleFreeSGD SGDSaI Shampoo SignSGD SimplifiedAdEMAMix SM3 SOAP SPAM SPlus SRMM StableAdamW StableSPAM SWATS
    TAM Tiger VSGD Yogi
"""
_PYTORCH_OPTIMIZER = {
    _ORDINARY: Recipe(),
    # Those for weight matrices
    "AdaGO AdaMuon Muon NorMuon": Recipe(Usage(takes="marked groups")),
    "SpectralSphere": Recipe(Usage(takes="matrices")),
    "Fira GaLore": Recipe(Usage(matrix_settings=_LOW_RANK)),
    "AdamWSN": Recipe(Usage(matrices="all", matrix_settings={"sn": Field(True, description="Share second moments.")})),
    "AdamC": Recipe(
        Usage(matrix_settings={"normalized": Field(True, description="Correct the matrices' weight decay.")}),
        notes={
            "Without weight_decay, this optimizer is plain Adam.": {"weight_decay": 0},
            "Without a schedule, this optimizer is AdamW.": {"schedule": "fixed", "warmup": 0},
        },
    ),
    # Those that need more than a fresh gradient
    "AdaHessian SophiaH": Recipe(Usage(create_graph=True)),
    "EmoFact EmoLynx EmoNavi": Recipe(_CLOSURE),  # They read the loss.
    "SCION": Recipe(notes=_SAME_START),
    "SCIONLight": Recipe(Usage(keeps_grad=True), notes=_SAME_START),
    # Those with a rate of their own
    "A2Grad": Recipe(ignores=_RATES),
    "AliG": Recipe(_CLOSURE, ignores=_RATES),
    "AdaFactor": Recipe(ignores=_RATES, unless={"relative_step": False}),
    "AdamG": _CAPPED,
    "ApolloDQN": Recipe(ignores=("schedule", "warmup", "group lr"), unless={"warmup_steps": 0}),
    "Ranger21": Recipe(ignores=("schedule", "group lr"), unless={"disable_lr_scheduler": True}),
    "DAdaptAdaGrad DAdaptAdam DAdaptAdan DAdaptLion DAdaptSGD Prodigy": Recipe(ignores=("group lr",)),
    # Those whose defaults switch the method off
    "PID QHM SGDW": _NEEDS_MOMENTUM,
    "SGDP": Recipe(notes={"Without momentum, this optimizer differs little from plain SGD.": {"momentum": 0}}),
    "QHAdam": Recipe(notes={"With nus of 1, this optimizer is plain Adam.": {"nus": [1, 1]}}),
    "SaRA": Recipe(notes={"It is for fine-tuning, and trains only the weights that begin below its threshold.": {}}),
}

_SEVERAL_PROCESSES = "it needs several processes"
_OWN_BACKWARD = "it updates the weights within a backward pass of its own"
LEFT_OUT = {
    "torch.sparseadam": "it takes only sparse gradients, which no whole network has",
    "pytorch-optimizer.adalomo": _OWN_BACKWARD,
    "pytorch-optimizer.adammini": "it finds attention heads by the names and sizes of one family of models",
    "pytorch-optimizer.apollo": "this version is Adam without a rank, and with one it steps along the projected "
    "gradient, where the method scales the whole gradient",
    "pytorch-optimizer.bsam": "this version never takes its noise and its perturbation off the weights again",
    "pytorch-optimizer.demo": _SEVERAL_PROCESSES,
    "pytorch-optimizer.distributedmuon": _SEVERAL_PROCESSES,
    "pytorch-optimizer.lomo": _OWN_BACKWARD,
    "pytorch-optimizer.lorarite": "it takes its parameters to be the pairs of factors of LoRA",
    "pytorch-optimizer.magma": "it wraps another optimizer",
    "pytorch-optimizer.muonclip": "it needs each attention head's largest logit, and is Muon without them",
}


def _family(prefix: str, module: str, rows: dict[str, Recipe]) -> dict[str, Recipe]:
    return {
        f"{prefix}.{title.lower()}": replace(recipe, place=recipe.place or f"{module}:{title}")
        for titles, recipe in rows.items()
        for title in titles.split()
    }


OFFERED = {
    **_family("torch", "torch.optim", _TORCH),
    **_family("pytorch-optimizer", "pytorch_optimizer.optimizer", _PYTORCH_OPTIMIZER),
}

"""A small network on digits, and the plain PyTorch loop that a job on it must equal."""

import io

from sklearn.datasets import load_digits

from hessbench.solver import Dataset, run
from support.needs import package
from support.solving import job

torch = package("torch")
nn, functional = torch.nn, torch.nn.functional

X, Y = (part[:200] for part in load_digits(return_X_y=True))
DATA = Dataset.from_arrays(X, Y)
INPUTS, TARGETS = torch.tensor(X / 16, dtype=torch.float32), torch.tensor(Y)
MLP = {"kind": "mlp", "dataset": "-", "hidden": [12], "scaling": "pixels"}
NOISY = MLP | {"dropout": 0.2, "batch_norm": True}
CONVNET = {"kind": "convnet", "dataset": "-", "channels": [3], "dropout": 0.1, "batch_norm": True}


def train(problem, optimizer, data=DATA, **more):
    return run(job(problem, optimizer, **more), data)


def plain_model(noisy=False):
    middle = [nn.BatchNorm1d(12), nn.ReLU(), nn.Dropout(0.2)] if noisy else [nn.ReLU()]
    return nn.Sequential(nn.Linear(64, 12), *middle, nn.Linear(12, 10))


def whole_loss(model):
    with torch.no_grad():
        loss = functional.cross_entropy(model.eval()(INPUTS), TARGETS).item()
    model.train()
    return loss


def plain_loop(make, noisy=False, step=None, seed=3, epochs=3):
    """The model, each batch's loss, the whole loss before and after each step, and the rows of all backward passes."""
    torch.manual_seed(seed)
    model, order = plain_model(noisy), torch.Generator().manual_seed(seed)
    optimizer, batch_losses, objectives, passes = make(model), [], [whole_loss(model)], []
    for _ in range(epochs):
        for rows in torch.randperm(len(X), generator=order).split(32):

            def closure(rows=rows):
                model.zero_grad()
                loss = functional.cross_entropy(model(INPUTS[rows]), TARGETS[rows])
                loss.backward()
                passes.append(len(rows))
                return loss.detach()

            if step:
                step(optimizer, closure)
            else:
                batch_losses.append(closure().item())
                optimizer.step()
            objectives.append(whole_loss(model))
    return model, batch_losses, objectives, sum(passes)


def vector(model):
    return nn.utils.parameters_to_vector(model.parameters()).detach().double().numpy()


def weights_of(result):
    return torch.load(io.BytesIO(result.weights), weights_only=True)


def check_same_weights(result, model):
    torch.testing.assert_close(weights_of(result), model.state_dict(), rtol=0, atol=0)

# A standard suite of `hessbench compare`, and a sweep that `hessbench run` takes as it is.
# A change to anything below raises the version in its name.
name: networks suite 2
problems:
  - {label: mlp, kind: mlp, dataset: digits-10, hidden: [64, 64], holdout: 0.25}
  - {label: convnet, kind: convnet, dataset: digits-10, channels: [8, 16], batch_norm: true, holdout: 0.25}
  - {label: autoencoder, kind: autoencoder, dataset: digits-10, hidden: [32, 12], holdout: 0.25}
optimizers:
  - {name: torch.sgd, momentum: 0.9, lr: {log_uniform: [1.0e-3, 10]}}
  - {name: torch.adamw, lr: {log_uniform: [1.0e-4, 1]}}
  - {name: torch.muon, lr: {log_uniform: [1.0e-4, 1]}}
search: {method: latin, trials: 9}
seeds: 1
confirm_seeds: 3
repeats: 2
budget: {epochs: 8}
record: {objective_every: 14}
goal:
  metric: grad_evals
  target_metric: holdout_loss
  target_value: {mlp: 0.15, convnet: 0.1, autoencoder: 0.035}

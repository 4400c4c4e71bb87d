# A standard suite of `hessbench compare`, and a sweep that `hessbench run` takes as it is.
# A change to anything below raises the version in its name.
name: networks suite 3
problems:
  - {label: mlp, kind: mlp, dataset: mnist-1d, hidden: [96, 96, 96], activation: gelu, scaling: standard,
     holdout: 0.025, test: 0.025, measure_rows: 1024}
  - {label: convnet, kind: convnet, dataset: mnist-1d, image: [40], channels: [16, 24, 24], scaling: standard,
     holdout: 0.05, test: 0.05, measure_rows: 2048}
  - {label: autoencoder, kind: autoencoder, dataset: curves, hidden: [64, 48, 24, 6], activation: tanh, scaling: pixels,
     holdout: 0.025, test: 0.025, measure_rows: 512}
  - {label: transformer, kind: transformer, dataset: trigrams, vocabulary: 20, width: 24, blocks: 2, heads: 2,
     holdout: 0.0125, test: 0.0125, measure_rows: 512}
  - {label: pinn, kind: pinn, dataset: poisson-2d, hidden: [32, 32, 32],
     holdout: 0.025, test: 0.025, measure_rows: 512}
# The batch size, the schedule and the warm-up, on which all baselines agree, also hold for your optimizer.
optimizers:
  - name: torch.sgd
    batch_size: 128
    schedule: linear
    warmup: 0.1
    nesterov: true
    clip_norm: 0.25
    lr: {log_uniform: [0.5, 12]}
    momentum: {uniform: [0.85, 0.96]}
  - name: torch.adamw
    batch_size: 128
    schedule: linear
    warmup: 0.1
    lr: {log_uniform: [0.007, 0.12]}
    betas: {grid: [[0.6, 0.9], [0.8, 0.9], [0.8, 0.95], [0.9, 0.95]]}
    weight_decay: {log_uniform: [1.0e-3, 0.1]}
  - name: torch.muon
    batch_size: 128
    schedule: linear
    warmup: 0.1
    weight_decay: 0.01
    lr: {log_uniform: [0.035, 0.25]}
    other_lr: {log_uniform: [0.01, 0.15]}
    momentum: {uniform: [0.78, 0.94]}
    matrices: {grid: [hidden, all]}
  - name: pytorch-optimizer.soap
    batch_size: 128
    schedule: linear
    warmup: 0.1
    precondition_1d: true
    lr: {log_uniform: [0.012, 0.1]}
    betas: {grid: [[0.6, 0.9], [0.8, 0.9], [0.8, 0.95], [0.9, 0.95]]}
    weight_decay: {log_uniform: [1.0e-3, 0.1]}
    precondition_frequency: {grid: [2, 4]}
search: {method: latin, trials: 8}
seeds: 1
confirm_seeds: 2
repeats: 2
budget: {grad_evals: 30720}  # 240 steps
record: {objective_every: 12}
# The targets are from `python benchmarks/network_suite.py targets`.
goal:
  metric: grad_evals
  target_metric: holdout_loss
  target_value: {mlp: 0.6143, convnet: 0.06662, autoencoder: 0.003008, transformer: 1.779, pinn: 0.0003634}
  report:
    target_metric: test_loss
    target_value: {mlp: 0.6083, convnet: 0.06478, autoencoder: 0.0029, transformer: 1.74, pinn: 0.00034}

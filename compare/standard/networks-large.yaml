# A standard suite of `hessbench compare`, and a sweep that `hessbench run` takes as it is.
# A change to anything below raises the version in its name.
# MNIST's 10,000 test images are fetched unless they are in HESSBENCH_DATA_DIR. DINOv2 needs the package transformers.
name: networks-large suite 1
problems:
  - {label: convnet, kind: convnet, dataset: mnist-10k, channels: [32, 64, 64], hidden: [128], batch_norm: true,
     holdout: 0.1, test: 0.1, measure_rows: 1000}
  - {label: autoencoder, kind: autoencoder, dataset: mnist-10k, hidden: [512, 256, 128, 30], activation: tanh,
     scaling: pixels, holdout: 0.1, test: 0.1, measure_rows: 1000}
  - {label: fine-tuning, kind: pretrained, dataset: mnist-10k, model: facebook/dinov2-small, size: 56,
     holdout: 0.1, test: 0.1, measure_rows: 1000}
# The rates span both fine-tuning and training from scratch.
optimizers:
  - name: torch.sgd
    batch_size: 64
    schedule: linear
    warmup: 0.1
    nesterov: true
    clip_norm: 1
    lr: {log_uniform: [3.0e-4, 10]}
    momentum: {uniform: [0.8, 0.96]}
  - name: torch.adamw
    batch_size: 64
    schedule: linear
    warmup: 0.1
    lr: {log_uniform: [3.0e-6, 0.03]}
    betas: {grid: [[0.8, 0.95], [0.9, 0.95], [0.9, 0.999]]}
    weight_decay: {log_uniform: [1.0e-3, 0.1]}
  - name: torch.muon
    batch_size: 64
    schedule: linear
    warmup: 0.1
    weight_decay: 0.01
    lr: {log_uniform: [3.0e-5, 0.2]}
    other_lr: {log_uniform: [1.0e-4, 0.01]}
    momentum: {uniform: [0.8, 0.96]}
    matrices: {grid: [hidden, all]}
  - name: pytorch-optimizer.soap
    batch_size: 64
    schedule: linear
    warmup: 0.1
    max_precondition_dim: 1024
    lr: {log_uniform: [3.0e-6, 0.03]}
    betas: {grid: [[0.8, 0.95], [0.9, 0.95], [0.95, 0.99]]}
    precondition_frequency: {grid: [5, 10]}
search: {method: latin, trials: 16}
seeds: 1
confirm_seeds: 3
repeats: 2
budget: {epochs: 4}  # 500 steps
goal: {metric: holdout_loss}

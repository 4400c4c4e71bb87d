# Carlon, Espath and Tempone, "Approximating Hessian matrices using Bayesian inference":
# logistic regression on ijcnn1.
# The budget, the updates and the batch size are those of the authors' code.
name: The paper's ijcnn1
problems:
  - {kind: logistic, dataset: ijcnn1, l2: 1.0e-5}
optimizers:
  - {name: sgd, step: 1, schedule: inverse-sqrt, batch_size: 1}
  - {name: sgd-mice, eps: 0.5}
  # `path_steps: 6` is the paper's central path. `diagnostics` adds eigenvalues, off the clock.
  - {name: sgd-mice-bay, eps: 0.5, hessian: {update_every_epochs: 5, path_steps: 6, diagnostics: true}}
  - {name: svrg, step: 0.1, batch_size: 5}
  - {name: svrg-bay, step: 0.1, batch_size: 5, hessian: {update_every_epochs: 5, path_steps: 6}}
  - {name: sarah, step: 0.1, batch_size: 5}
  - {name: sarah-bay, step: 0.1, batch_size: 5, hessian: {update_every_epochs: 5, path_steps: 6}}
seeds: 5
budget: {epochs: 10}

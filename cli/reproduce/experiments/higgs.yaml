# Carlon, Espath and Tempone, "Approximating Hessian matrices using Bayesian inference":
# logistic regression on HIGGS.
# The paper gives 9 updates but no budget: 10 epochs is our choice.
# Its condition number is that of rows scaled to unit length, hence `normalize`.
name: The paper's HIGGS
problems:
  - {kind: logistic, dataset: higgs, l2: 1.0e-5, normalize: true}
optimizers:
  - {name: sgd, step: 1, schedule: inverse-sqrt, batch_size: 1}
  - {name: sgd-mice, eps: 0.8}
  # `path_steps: 6` is the paper's central path. `diagnostics` adds eigenvalues, off the clock.
  - {name: sgd-mice-bay, eps: 0.8, hessian: {update_every_epochs: 1, path_steps: 6, diagnostics: true}}
  - {name: svrg, step: 0.1, batch_size: 5}
  - {name: svrg-bay, step: 0.1, batch_size: 5, hessian: {update_every_epochs: 1, path_steps: 6}}
  - {name: sarah, step: 0.1, batch_size: 5}
  - {name: sarah-bay, step: 0.1, batch_size: 5, hessian: {update_every_epochs: 1, path_steps: 6}}
seeds: 5
budget: {epochs: 10}

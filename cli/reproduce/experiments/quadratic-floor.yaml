# Carlon, Espath and Tempone, "Approximating Hessian matrices using Bayesian inference":
# how the floor on the eigenvalues damps the oscillation of SGD-Bay with a fixed step.
# Each floor is an entry of its own, since a grid would be reported by its best value only.
name: The paper's quadratic, by eigenvalue floor
problems:
  - label: quadratic (condition_number=1e+06)
    kind: quadratic
    dim: 10
    condition_number: 1000000
    noise: multiplicative
optimizers:
  - name: sgd-bay
    step: 1
    schedule: fixed
    batch_size: 1000
    hessian: {floor: 1, start: midpoint, update_every_grad_evals: 625000, path_steps: 6}
  - name: sgd-bay
    step: 1
    schedule: fixed
    batch_size: 1000
    hessian: {floor: 10, start: midpoint, update_every_grad_evals: 625000, path_steps: 6}
  - name: sgd-bay
    step: 1
    schedule: fixed
    batch_size: 1000
    hessian: {floor: 100, start: midpoint, update_every_grad_evals: 625000, path_steps: 6}
  - name: sgd-bay
    step: 1
    schedule: fixed
    batch_size: 1000
    hessian: {floor: 1000, start: midpoint, update_every_grad_evals: 625000, path_steps: 6}
  - name: sgd-bay
    step: 1
    schedule: fixed
    batch_size: 1000
    hessian: {floor: 10000, start: midpoint, update_every_grad_evals: 625000, path_steps: 6}
seeds: 10
budget: {grad_evals: 10000000}

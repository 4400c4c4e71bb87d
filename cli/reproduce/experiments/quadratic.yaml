# Carlon, Espath and Tempone, "Approximating Hessian matrices using Bayesian inference":
# the quadratic at two condition numbers.
name: The paper's quadratic
problems:
  - kind: quadratic
    dim: 10
    condition_number: {grid: [1000, 1000000]}
    noise: multiplicative  # as in the authors' experiments; the paper's text describes `additive`
optimizers:
  - {name: sgd, step: 1, schedule: inverse-sqrt, batch_size: 1}
  - {name: sgd-mice, eps: 1}
  # 15 evenly spaced updates. `path_steps: 6` is the paper's central path.
  - name: sgd-bay
    label: sgd-bay, decreasing step
    step: 1
    schedule: inverse-sqrt
    batch_size: 10
    hessian: {start: midpoint, update_every_grad_evals: 625000, path_steps: 6}
  - name: sgd-bay
    label: sgd-bay, fixed step
    step: 1
    schedule: fixed
    batch_size: 1000
    hessian: {start: midpoint, update_every_grad_evals: 625000, path_steps: 6}
  # `diagnostics` adds the eigenvalues of BFGS and of the true Hessian, off the clock.
  - name: sgd-mice-bay
    eps: 0.5
    hessian: {update_every_iterations: 10, path_steps: 6, diagnostics: true}
seeds: 10
budget: {grad_evals: 10000000}

# A standard suite of `hessbench compare`, and a sweep that `hessbench run` takes as it is.
# A change to anything below raises the version in its name.
name: convex suite 2
problems:
  - {label: easy logistic, kind: logistic, dataset: digits, normalize: true, l2: 1.0e-3}
  - {label: hard logistic, kind: logistic, dataset: digits, l2: 1.0e-5}
  - {label: badly scaled logistic, kind: logistic, dataset: breast-cancer, l2: 1.0e-3}
  - {label: ridge, kind: least-squares, dataset: digits, normalize: true, l2: 1.0e-5}
  - {label: easy quadratic, kind: quadratic, condition_number: 10}
  - {label: hard quadratic, kind: quadratic, condition_number: 1.0e+4, noise: multiplicative}
optimizers:
  - {name: sgd, step: {log_uniform: [0.1, 1000]}}
  - {name: adam, step: {log_uniform: [1.0e-4, 1]}}
  - {name: olbfgs, step: {log_uniform: [1.0e-3, 10]}}
  - {name: sgd-bay, step: {log_uniform: [0.01, 100]}}
  - {name: auto-bay}
search: {method: latin, trials: 9}
seeds: 1
confirm_seeds: 3
repeats: 2
budget: {grad_evals: 12000, target_gap: 1.0e-12}
goal: {metric: gap, target_gap: 1.0e-3}

# A standard suite of `hessbench compare`, and a sweep that `hessbench run` takes as it is.
# A change to anything below raises the version in its name.
name: finite-sums suite 2
problems:
  - {label: easy logistic, kind: logistic, dataset: digits, normalize: true, l2: 1.0e-3}
  - {label: hard logistic, kind: logistic, dataset: digits, l2: 1.0e-5}
  - {label: badly scaled logistic, kind: logistic, dataset: breast-cancer, l2: 1.0e-3}
  - {label: ridge, kind: least-squares, dataset: digits, normalize: true, l2: 1.0e-5}
optimizers:
  - {name: sgd, step: {log_uniform: [0.1, 1000]}}
  - {name: adam, step: {log_uniform: [1.0e-4, 1]}}
  - {name: svrg, step: {log_uniform: [0.01, 100]}}
  - {name: saga, step: {log_uniform: [0.01, 100]}}
  - {name: svrg-bay, step: {log_uniform: [1.0e-3, 10]}}
  - {name: lbfgs}
  - {name: auto-bay}
search: {method: latin, trials: 9}
seeds: 1
confirm_seeds: 3
repeats: 2
budget: {epochs: 20, target_gap: 1.0e-12}
goal: {metric: gap, target_gap: 1.0e-3}

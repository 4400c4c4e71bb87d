# Does preconditioning help SVRG once each has its best step? `hessbench submit examples/sweep.yaml --wait`
name: plain against preconditioned
problems:
  - {kind: logistic, dataset: digits, normalize: true}
optimizers:
  - {name: svrg, step: {grid: [0.3, 1, 3, 10]}}
  - {name: svrg-bay, step: {grid: [0.3, 1, 3, 10]}}
seeds: 2
budget: {epochs: 100}

# Does preconditioning help SVRG once each has its best step? `hessbench submit examples/sweep.yaml --wait`
name: plain against preconditioned
problems:
  - {kind: logistic, dataset: digits}
optimizers:
  - {name: svrg, step: {grid: [0.1, 0.3, 1]}}
  - {name: svrg-bay, step: {grid: [0.1, 0.3, 1]}}
seeds: 3
budget: {epochs: 30}

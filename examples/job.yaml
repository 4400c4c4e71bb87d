# One job. Run it with `hessbench run examples/job.yaml`, or send it to a service with `hessbench submit`.
name: first job
problem:
  kind: logistic
  dataset: digits # built in; or an uploaded name; or, with `run`, the path of a file
  l2: 1e-5
  normalize: true
optimizer:
  name: svrg-bay
  step: 1
budget:
  epochs: 100
seed: 0

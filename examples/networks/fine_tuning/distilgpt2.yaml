# TEXT_FILE=corpus.txt hessbench run distilgpt2.yaml --plugin causal_lm.py --weights tuned.pt
problem: {kind: causal-lm, max_tokens: 128}
optimizer:
  name: torch.adamw
  lr: 5.0e-5
  weight_decay: 0.1
  batch_size: 4
  accumulate: 2
  clip_norm: 1.0
  schedule: wsd
  warmup: 0.1
budget: {epochs: 1}

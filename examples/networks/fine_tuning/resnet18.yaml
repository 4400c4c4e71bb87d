# IMAGE_FOLDER=pets hessbench run resnet18.yaml --plugin image_classifier.py --weights tuned.pt
problem: {kind: image-classifier, size: 224}
optimizer: {name: torch.sgd, lr: 0.01, momentum: 0.9, weight_decay: 1.0e-4, batch_size: 16, schedule: cosine}
budget: {epochs: 5}

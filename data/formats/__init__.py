"""One reader for each file format. `data/detection.py` lists them."""

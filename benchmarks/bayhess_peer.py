"""One update of the authors' package on the pairs in input.npz. It runs in the peers' environment."""

import json
import time

import numpy as np
from bayhess import BayHess

given = dict(np.load("input.npz"))
peer = BayHess(n_dim=given["s"].shape[1], strong_conv=float(given["mu"]), smooth=float(given["L"]))
for s, differences in zip(given["s"], given["differences"], strict=True):
    peer.update_curv_pairs(s, differences)
start = time.perf_counter()
matrix = peer.find_hess()
print(json.dumps({"seconds": time.perf_counter() - start, "matrix": matrix.tolist()}))

"""Called by speed.py, with one version of auxtrans on its path: time some fits of pickled work."""

import json
import pickle
import sys
import time
import warnings
from pathlib import Path

import auxtrans

warnings.simplefilter("ignore")
formula, data, test, method = pickle.loads(Path(sys.argv[1]).read_bytes())
found = []
for seed in (0, *range(7)):
    start = time.perf_counter()
    res = auxtrans.fit(formula, data, method=method, random_state=seed)
    found.append((time.perf_counter() - start, res.evaluate(test)["log_loss"]))
print(json.dumps(found[1:]))

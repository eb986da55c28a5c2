"""Time adelie on one path. Run by speed.py, in an environment that has adelie."""

import sys
import time

import adelie
import numpy as np

saved = np.load(sys.argv[1])
x, y, penalties = np.asfortranarray(saved["x"]), saved["y"], saved["penalties"]
found = {}
for tol in (1e-7, 1e-13):
    seconds = []
    for _ in range(5):
        start = time.perf_counter()
        state = adelie.grpnet(
            x,
            adelie.glm.binomial(y),
            lmda_path=penalties,
            tol=tol,
            irls_tol=tol,
            early_exit=False,
            progress_bar=False,
        )
        seconds.append(time.perf_counter() - start)
    found[f"{tol:g}"] = np.column_stack(
        [np.full(len(penalties), np.median(seconds)), state.intercepts, state.betas.toarray()]
    )
np.savez(sys.argv[2], **found)

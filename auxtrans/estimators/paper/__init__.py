"""The methods of Liang, Park, Lu and Zhong, as published.

==========================================================  ==================
In the paper                                                File
==========================================================  ==================
Step one: Section 2.1, equation 2 and Remark 1              ``pooling.py``
Step two: Section 2.2 and equation 4                        ``calibration.py``
Algorithm 1, steps 1 and 5: the halves                      ``crossfit.py``
Algorithm 1, step 2: w                                      ``pooling.py``
Algorithm 1, steps 3 and 4: δ, γ and k*                     ``calibration.py``
Remark 2: step two with no constraint on δ                  ``comparators.py``
Section 4: the baseline, MultiTask1 and MultiTask2          ``comparators.py``
Section 4: TransferDirect                                   ``crossfit.py``
==========================================================  ==================

The paper's ``φ{y * score}`` is ``loss(y, score)`` here. ``docs/method.md`` lists what the paper
leaves open, and how it is read.
"""

from .calibration import Calibration, CalibrationStep
from .pooling import Pool

__all__ = ["Calibration", "CalibrationStep", "Pool"]

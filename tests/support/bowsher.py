"""Table 4 of Bowsher (2002): General Motors, in trading hours, with mid-quote events first."""

import numpy as np

from offline import HawkesModel

KNOTS = [0, 0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5]
JUMP = np.array([[[1.7224, 0.1469], [41.009, 4.4637]], [[216.82, 38.830], [10.388, 1.4838]]])
DECAY = np.array([[[8.6842, 1.4072], [810.43, 96.386]], [[1550.8, 101.42], [42.716, 3.2561]]])
TABLE_4 = HawkesModel(
    baseline=[
        [21.740, 2.6181, 0, 0, 0, 0, 0.7743, 0.4877],
        [74.077, 45.906, 15.580, 21.365, 17.928, 26.408, 31.456, 69.602],
    ],
    branching=JUMP / DECAY,
    decay=DECAY,
    knots=KNOTS,
    spillover=[[[0, 1.7270], [0, 0]], [[0, 0], [0, 0.2103]]],
    spillover_decay=[[[1, 4.0172], [1, 1]], [[1, 1], [1, 1.3812]]],
)
END = 40 * 6.5

"""Hot, dead and stuck pixels, and impulse noise.

A sample is bad if its neighbours cannot explain it, and if the picture has enough others like it.
A small classifier tests both, in rounds. Each round gets the neighbours with the last round's bad
samples replaced, so that clusters are found from the outside in. It also gets the last round's rate of
bad samples, so that a clean picture keeps its glints and a noisy one loses even faint impulses.
`training/pixels.py` fits the classifiers.

References
----------
R. Garnett, T. Huegerich, C. Chui and W. He, "A universal noise removal algorithm with an impulse
detector", 2005, for the ranked differences from the neighbours.
"""

import numpy as np
from scipy import special

from graphfill._util.arrays import any_channel
from graphfill.detect import FindOptions, perceptron
from graphfill.detect.found import DOUBTFUL_ODDS, Found, nothing_in
from graphfill.detect.pixels.features import NAMES
from graphfill.detect.pixels.kernels import CLEARED, EIGHTHS
from graphfill.detect.pixels.rounds import Rounds
from graphfill.detect.scan import Scan

WEIGHTS = perceptron.MODELS / "pixels.npz"
_SMALLEST_SIDE = 3
# The log-odds that a mark needs fall from this at sensitivity 0 to its negative at 1.
_STRICTEST = 4.5
# Where marked pixels fail in this share of their channels, one fill of all channels is better.
_WHOLE_PIXELS = 0.7


def find(scan: Scan, options: FindOptions) -> Found:
    if min(scan.shape) < _SMALLEST_SIDE * scan.period or scan.is_blank:
        return nothing_in(scan)
    rounds = Rounds(scan)
    for classifier in perceptron.load(WEIGHTS, NAMES):
        rounds.advance(classifier)
    odds = rounds.odds
    suspects = odds > -EIGHTHS * _STRICTEST
    rises = rounds.rises(suspects)
    kept = rounds.exceed_noise(rises, odds[suspects] > 0)
    if options.shade in ("light", "dark"):
        kept &= (rises > 0) == (options.shade == "light")
    odds[suspects] = np.where(kept, odds[suspects], CLEARED)
    del rounds, suspects

    bad = odds > EIGHTHS * _STRICTEST * (1 - 2 * options.sensitivity)
    marked = any_channel(bad)[..., None]
    count = int(np.count_nonzero(marked))
    shown = marked[..., 0] | any_channel(odds > EIGHTHS * DOUBTFUL_ODDS)
    confidence = np.zeros(marked.shape, np.float32)
    confidence[shown, 0] = special.expit(odds[shown].max(axis=-1) / EIGHTHS)
    whole = np.count_nonzero(bad) > _WHOLE_PIXELS * count * bad.shape[-1]
    return Found(marked if whole or not count else bad, confidence=confidence)

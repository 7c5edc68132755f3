"""Draw dust on a sample picture, for a first try of `--find dust`.

python -m benchmarks.dust.sample
"""

import numpy as np
from PIL import Image

from benchmarks.common import SAMPLES, read
from benchmarks.dust import simulate
from training.network.pen import blur


def main() -> None:
    rng = np.random.default_rng(0)
    picture = read(SAMPLES / "chelsea.png").astype(np.float32)
    for count, zoom, sigma in ((110, 0.9, 0.6), (25, 1.3, 0.9)):
        opacity = blur(simulate.drawn_dust(rng, picture.shape[:2], zoom, count), sigma)
        picture += opacity[..., None] * ([246, 244, 238] - picture)
    (SAMPLES / "dusty").mkdir(exist_ok=True)
    Image.fromarray(picture.round().astype(np.uint8)).save(SAMPLES / "dusty" / "chelsea.png", optimize=True)


if __name__ == "__main__":
    main()

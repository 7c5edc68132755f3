"""The least script that repairs a file with a peer: `telea|scikit-image IMAGE MASK OUTPUT`.

It prints the seconds of the fill alone. Both peers read and write through OpenCV, which is the quickest.
"""

import sys
import time
from typing import Any

import cv2


def main(peer: str, image_path: str, mask_path: str, output_path: str) -> None:
    image: Any = cv2.imread(image_path)
    mask: Any = cv2.imread(mask_path, cv2.IMREAD_GRAYSCALE)
    if peer == "telea":
        started = time.perf_counter()
        result = cv2.inpaint(image, mask, 3, cv2.INPAINT_TELEA)
        print(time.perf_counter() - started)
    else:
        from skimage.restoration import inpaint_biharmonic

        started = time.perf_counter()
        result = inpaint_biharmonic(image, mask > 0, channel_axis=-1)
        print(time.perf_counter() - started)
        result = cv2.convertScaleAbs(result, alpha=255)
    cv2.imwrite(output_path, result)


if __name__ == "__main__":
    main(*sys.argv[1:])

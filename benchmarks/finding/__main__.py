"""python -m benchmarks.finding [pixels] [cosmic_rays] [infrared] [overlay] [cracks]"""

import sys
from importlib import import_module

from benchmarks.common import data_folder

if (folder := data_folder()) is not None:
    for name in sys.argv[1:] or ("pixels", "cosmic_rays", "infrared", "overlay", "cracks"):
        import_module(f"benchmarks.finding.{name}").measure(folder)

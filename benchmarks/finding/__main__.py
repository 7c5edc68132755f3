"""python -m benchmarks.finding [pixels] [cosmic_rays] [infrared] [overlay] [cracks]"""

from importlib import import_module

from benchmarks.common import chosen_parts, data_folder

if (folder := data_folder()) is not None:
    for name in chosen_parts("pixels", "cosmic_rays", "infrared", "overlay", "cracks"):
        import_module(f"benchmarks.finding.{name}").measure(folder)

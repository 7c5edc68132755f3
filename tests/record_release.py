"""Have a release write the record that `test_released_interface.py` holds later ones to.

PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/record_release.py tests/released/COMMIT
"""

import inspect
import json
import os
import shlex
import sys
from dataclasses import asdict
from pathlib import Path

import click
import numpy as np
import tifffile
import xarray
from astropy.io import fits
from click.testing import CliRunner
from PIL import Image

import graphfill
from graphfill import cli
from graphfill.inpainting.options import FillOptions

QUICK = "--method laplace"
HOLE = "--circle 12,10,4"
REPORTS = {
    "fill": f"fill grey.png {HOLE} {QUICK} --estimate -o out/a.png",
    "rule": f"fill heights.npy --random 0.5 --seed 3 --oracle --beta 10 {QUICK} -o out/a.npy",
    "found": f"fill hot.png --find pixels {QUICK} -o out/a.png",
    "batch": f"fill grey.png absent.png {HOLE} {QUICK} --out-dir out",
    "smooth": "smooth heights.npy -o out/a.npy",
    "score": "score hot.png grey.png --mask grey_mask.png",
    "compare": "compare heights.npy --random 0.3,0.6 --repeats 2 --method laplace,biharmonic",
}
# Each mask's input, what marks it, and the flags that go with it when it is given back.
MASKS = {
    "grey_mask.png": ("grey.png", HOLE, ""),
    "colour_mask.tif": ("colour.png", "--random 0.2", ""),
    "colour_mask.bmp": ("colour.png", "--box 3,4,5,6", ""),
    "heights_mask.npy": ("heights.npy", "--low-gradient 70%", ""),
    "pages_mask.tif": ("pages.tif", "--value 255", ""),
    "pages_mask.npy": ("pages.tif", "--value 255", ""),
    "volume_mask.tif": ("pages.tif", "--value 255", "--graph volume"),
    "channels_mask.npy": ("channels.tif", "--value 255", "--graph volume"),
    "bands_mask.tif": ("bands.tif", HOLE, ""),
    "sky_mask.fits": ("sky.fits", "--value 255", ""),
    "dates_mask.tif": ("dates.nc", "--value 255", ""),
}
OTHERS = [
    "mask colour.png --random 0.4 --seed 7 -o random.png",
    "mask colour.png --keep center -o kept.png",
    "mask grey.png --box=-25%,-50%,24%,30% --dilate 1 -o box.png",
    "interpolate --edges edges.csv --values volts.csv -o nodes.csv --currents currents.csv",
    "label points.csv --labels few.csv --neighbors 3 -o labels.csv",
    "fill grey.png",
    "fill grey.png --random 2",
    "fill absent.png --random 0.1",
    "fill grey.png --mask edges.csv",
    "score grey.png absent.png",
]


def make_inputs():
    random = np.random.default_rng(0)
    stack = (np.add(*np.indices((16, 20))) * 3 + random.integers(40, 48, (6, 16, 20))).astype(np.uint8)
    holed = np.where(random.random(stack.shape) < 0.05, 255, stack).astype(np.uint8)
    hot = stack[0].copy()
    hot[9, 11] = 255
    for name, pixels in (("grey", stack[0]), ("hot", hot), ("colour", np.dstack(stack[:3]))):
        Image.fromarray(pixels).save(f"{name}.png")
    np.save("heights.npy", stack[0] + random.random((16, 20)))
    tifffile.imwrite("pages.tif", holed[:3], photometric="minisblack")
    tifffile.imwrite("channels.tif", holed.reshape(3, 2, 16, 20), imagej=True, metadata={"axes": "ZCYX"})
    tifffile.imwrite("bands.tif", stack[:5], photometric="minisblack", planarconfig="separate")
    fits.writeto("sky.fits", holed[0])
    dates = {"time": np.arange("2020-01-01", "2020-01-04", dtype="datetime64[D]").astype("datetime64[ns]")}
    series = xarray.Dataset({"sst": (("time", "y", "x"), holed[:3].astype(np.int16))}, dates)
    series.to_netcdf("dates.nc", format="NETCDF3_CLASSIC")
    Path("edges.csv").write_text("source,target,weight\na,b,3\nb,c,1\n")
    Path("volts.csv").write_text("node,value\na,0\nc,8\n")
    Path("points.csv").write_text("".join(f"{x},0\n" for x in (0, 1, 2, 3, 10, 11, 12, 13)))
    Path("few.csv").write_text("index,label\n0,a\n7,b\n")


def run(line):
    """A command, its exit code, and the files that it wrote. Those in out/ are not kept."""
    before = set(Path().iterdir())
    result = CliRunner().invoke(cli.graphfill, shlex.split(line), catch_exceptions=False)
    written = sorted(path.name for path in set(Path().iterdir()) - before if path.is_file())
    for path in Path().glob("out/*"):
        path.unlink()
    return {"line": line, "exit_code": result.exit_code, "writes": written}


def runs():
    for mask, (picture, marks, flags) in MASKS.items():
        assert run(f"mask {picture} {marks} {flags} -o {mask}")["writes"] == [mask], mask
        # The mask must give what its marks gave.
        output = f"by_{mask.replace('.', '_')}{Path(picture).suffix}"
        line = " ".join(f"fill {picture} {marks} {flags} {QUICK} -o {output}".split())
        yield run(line) | {"line": line.replace(marks, f"--mask {mask}")}
    for name, line in REPORTS.items():
        yield from (run(f"{line} --report {name}.{kind}") for kind in ("json", "csv"))
    yield from map(run, OTHERS)


def takes(option):
    kind = getattr(option.type, "each", option.type)
    if isinstance(kind, click.Choice):
        return " ".join(map(str, kind.choices))
    return "switch" if option.is_flag else "value"


def parameters(function):
    return [
        f"{each.name} {each.kind.name} {'required' if each.default is each.empty else repr(each.default)}"
        for each in inspect.signature(function).parameters.values()
    ]


def interface():
    record = {"commands": {}, "defaults": {}, "repeatable": {}}
    for name in cli.COMMANDS:
        options = [
            each for each in cli.graphfill.get_command(None, name).params if isinstance(each, click.Option)
        ]
        defaults = {each.opts[-1]: each.to_info_dict()["default"] for each in options if not each.is_flag}
        record["commands"][name] = {
            word: takes(each) for each in options for word in each.opts + each.secondary_opts
        }
        record["defaults"][name] = {word: each for word, each in defaults.items() if each is not None}
        record["repeatable"][name] = [each.opts[-1] for each in options if each.multiple]
    functions = [getattr(graphfill, name) for name in graphfill.__all__ if name.islower()]
    record["functions"] = {each.__name__: parameters(each) for each in functions}
    # The other fields come from the data, and are no keywords.
    internal = ("render", "times", "zero", "descending")
    record["options"] = {name: each for name, each in asdict(FillOptions()).items() if name not in internal}
    return record


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    os.chdir(sys.argv[1])
    make_inputs()
    record = interface() | {"runs": list(runs())}
    Path("out").rmdir()
    Path("interface.json").write_text(json.dumps(record, indent=1) + "\n")

"""Redraw the papers' experiments: `python -m benchmarks.papers [DOCUMENT ...]`."""

import argparse
import time
from importlib import import_module
from pathlib import Path

from benchmarks.common import ROOT, data_folder

# Each is a module with `run(data, out)`, which draws into `out` and returns lines of Markdown.
DOCUMENTS = ("grady_schwartz", "slides", "shi_osher_zhu", "sphere")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("documents", nargs="*", metavar="DOCUMENT", help=f"of {', '.join(DOCUMENTS)}")
    parser.add_argument("--out", type=Path, default=ROOT / "out" / "papers", help="default: out/papers")
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.documents) - set(DOCUMENTS)):
        parser.error(f"there is no document {unknown[0]}; choose from {', '.join(DOCUMENTS)}")
    data, out = data_folder(), arguments.out.resolve()
    out.mkdir(parents=True, exist_ok=True)
    for name in arguments.documents or DOCUMENTS:
        started = time.perf_counter()
        page = "\n".join(import_module(f"benchmarks.papers.{name}").run(data, out)) + "\n"
        (out / f"{name}.md").write_text(page, encoding="utf-8")
        print(f"{page}\nWrote {out / name}.md in {time.perf_counter() - started:.0f} s.\n", flush=True)


if __name__ == "__main__":
    main()

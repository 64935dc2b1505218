"""Runs the benchmarks, and writes each one's table between its markers in docs/."""

import argparse
import re
import sys
from importlib import import_module

from benchmarks.common import DOCS, Unavailable, compile_kernels, machine

# name: (module, function)
SECTIONS = {
    "speed": ("speed", "report"),
    "peers": ("peers", "report"),
    "stations": ("stations", "report"),
    "values": ("values", "report"),
    "fields": ("fields", "report"),
    "attributes": ("attributes", "report"),
    "accuracy": ("accuracy", "report"),
    "towns": ("towns", "report"),
    "boroughs": ("boroughs", "report"),
    "index": ("index_quality", "report"),
    "book": ("book", "report"),
    "national": ("national", "report"),
    "growth": ("growth", "report"),
    "startup": ("startup", "report"),
    "kernels": ("kernels", "report"),
    "whole-job": ("whole_job", "report"),
    "maps": ("maps", "report"),
    "year": ("scale", "report_year"),
    "history": ("scale", "report_history"),
}
ONLY_BY_NAME = {"history"}


def publish(name: str, text: str) -> None:
    between_markers = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        old = page.read_text(encoding="utf-8")
        new = between_markers.sub(lambda match: f"{match[1]}{text}\n{match[2]}", old)
        if new != old:
            page.write_text(new, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(SECTIONS)}")
    names = parser.parse_args().names or [name for name in SECTIONS if name not in ONLY_BY_NAME]
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"there is no benchmark {min(unknown)}; choose from {', '.join(SECTIONS)}")
    skipped = []
    compile_kernels()
    for name in names:
        print(f"{name} ...", flush=True)
        module, function = SECTIONS[name]
        try:
            text = getattr(import_module(f"benchmarks.{module}"), function)()
        except Unavailable as reason:
            skipped.append(f"Skipped {name}: {reason}")
            continue
        print(f"\n{text}\n", flush=True)
        publish(name, f"{text}\n\nMeasured on {machine()}.")
    sys.exit("\n".join(skipped) or 0)


if __name__ == "__main__":
    main()

"""Measure jaxmsp beside its peers, on whatever device JAX finds. Run it on an otherwise idle machine."""

import argparse
import importlib
import json
import sys
from pathlib import Path

import jax
from harness import measure


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the rows here")
    parser.add_argument(
        "--only",
        nargs="+",
        metavar="NAME",
        help="run only the cases whose function has one of these in its name",
    )
    arguments = parser.parse_args()
    # A cached program would hide the compile time.
    jax.config.update("jax_enable_compilation_cache", False)
    modules = [
        importlib.import_module(path.stem) for path in sorted(Path(__file__).parent.glob("*_cases.py"))
    ]
    print(
        "| name | peer | ratio | in CPU time | agree | ours (ms) | peer (ms) | compile (s) | memory (MB) |\n"
        + "|---" * 9
        + "|"
    )
    rows = []
    for build in (build for module in modules for build in module.CASES):
        if arguments.only and not any(name in build.__name__ for name in arguments.only):
            continue
        for row in measure(build()):
            rows.append(row)
            print(
                f"| {row['name']} | {row['peer']} | {row['ratio']:.2f} | {row['cpu_ratio']:.2f} "
                f"| {'yes' if row['agree'] else 'NO'} "
                f"| {1000 * row['seconds']:.0f} | {1000 * row['peer_seconds']:.0f} "
                f"| {row['compile_seconds']:.1f} | {row['peak_memory_mb']:.0f} |",
                flush=True,
            )
    if arguments.json:
        arguments.json.write_text(json.dumps(rows, indent=1) + "\n", encoding="utf-8")
    return 0 if all(row["agree"] for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())

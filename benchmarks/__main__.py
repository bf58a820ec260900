"""Measure beatstack against its targets: python -m benchmarks [NAME ...] --data FOLDER"""

import argparse
import os
import sys
from importlib import import_module
from pathlib import Path

NAMES = (
    "detection",
    "alignment",
    "late_potentials",
    "intervals",
    "device",
    "constants",
    "companions",
    "denoising",
    "real_emg",
    "ensemble",
    "motion",
    "eigen",
    "short_records",
    "speed",
    "scale",
    "study",
)

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(NAMES)} (default: all)")
parser.add_argument(
    "--data", type=Path, required=True, help="the data that docs/benchmarks.md lists"
)
parser.add_argument(
    "--records", type=int, default=20_000, help="in `scale` and `study` (default: 20000)"
)
parser.add_argument("--no-blind", action="store_true", help="in `device`, only the first half")
args = parser.parse_args()
if unknown := set(args.names) - set(NAMES):
    parser.error(f"there is no benchmark {min(unknown)}")

# Idle BLAS threads would count as CPU time.
os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
missed = []
for name in args.names or NAMES:
    print(f"\n== {name} ==", flush=True)
    options = {"records": args.records} if name in ("scale", "study") else {}
    if name == "device":
        options = {"blind": not args.no_blind}
    if not import_module(f"benchmarks.{name}").main(args.data.resolve(), **options):
        missed.append(name)
sys.exit(f"\nTargets missed in: {', '.join(missed)}" if missed else 0)

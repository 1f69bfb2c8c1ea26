"""Run the benchmarks named on the command line, or all of them."""

import os
import platform
import sys
from importlib import import_module

NAMES = (
    "simulation",
    "accuracy",
    "search",
    "command",
    "workers",
    "loops",
    "release",
    "scaling",
    "identify",
    "control_logs",
    "log_to_rig",
    "fit",
    "processes",
    "safety",
    "papers",
)

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Every rate is for one core.
    if set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"usage: python -m benchmarks [{' '.join(NAMES)}]")
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or NAMES:
        print(f"\n== {name}", flush=True)
        import_module(f"benchmarks.{name}").main()

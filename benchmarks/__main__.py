"""Runs the named benchmarks, or all, each in a process of its own so that none inherits another's memory or caches."""

import subprocess
import sys
from pathlib import Path

from benchmarks import REAL_DATA

if not REAL_DATA.is_dir():
    sys.exit("the benchmarks need the real market data beside the project, in ../shared/data")
known = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py") if "\ndef main(" in path.read_text())
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"there is no benchmark named {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
failed = []
for name in sys.argv[1:] or known:
    print(f"\n## {name}\n", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
        failed.append(name)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)

"""Prints the `figures()` of the named modules in this folder, or of all."""

import sys
from importlib import import_module
from pkgutil import iter_modules

from benchmarks import REAL_DATA, papers

if not REAL_DATA.is_dir():
    sys.exit("the studies need the real market data beside the project, in ../shared/data")
known = [module.name for module in iter_modules(papers.__path__) if not module.name.startswith("_")]
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"there is no study named {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
for name in sys.argv[1:] or known:
    study = import_module(f"{papers.__name__}.{name}")
    print(f"\n## {study.__doc__}\n\n| Case | Published | Computed | Why they differ |\n|---|---|---|---|")
    for figure in study.figures():
        print(f"| {figure.case} | {figure.published} | {figure.computed} | {figure.reason} |", flush=True)

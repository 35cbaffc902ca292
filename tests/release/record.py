"""Records the public surface in `snapshots/`, unless it breaks what is recorded there. `make snapshots` runs this."""

import json
import sys
import tempfile
from pathlib import Path

from fleetbid.runtime.settings import Settings
from fleetbid_platform.wiring import open_platform
from tests.release.compatibility import breaks
from tests.release.surface import SNAPSHOTS, documents, promises, snapshot


def main():
    with tempfile.TemporaryDirectory() as home, open_platform(Settings(home=Path(home)), quiet=True) as platform:
        present = documents(platform)
    recorded = [name for name in present if (SNAPSHOTS / f"{name}.json").exists()]
    found = [one for name in recorded for one in breaks(promises(name, snapshot(name)), promises(name, present[name]))]
    if found:
        sys.exit("\n".join(["This would break users' programs:", *found]))
    for name, document in present.items():
        (SNAPSHOTS / f"{name}.json").write_text(json.dumps(document, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    main()

"""Records what was added to the released surface, unless something in it is broken. `make snapshots` runs this."""

import json
import sys
import tempfile
from pathlib import Path

from fleetbid.runtime.settings import Settings
from fleetbid_platform.wiring import open_platform
from tests.release.compatibility import breaks
from tests.release.surface import ADDITIONS, additions, documents, promises, snapshot


def main():
    with tempfile.TemporaryDirectory() as home, open_platform(Settings(home=Path(home)), quiet=True) as platform:
        present = documents(platform)
    found = [one for name in present for one in breaks(promises(name, snapshot(name)), promises(name, present[name]))]
    if found:
        sys.exit("\n".join(["This would break users' programs:", *found]))
    added = {name: additions(name, document) for name, document in present.items()}
    ADDITIONS.write_text(json.dumps(added, indent=1) + "\n")


if __name__ == "__main__":
    main()

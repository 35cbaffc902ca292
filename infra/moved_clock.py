"""A clock in a file, which a drill moves and all its processes read.

As a program it is the `fleetbid` command on that clock: python moved_clock.py FILE ARGUMENT...
"""

import sys
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path

from fleetbid_cli.main import main
from fleetbid_platform import wiring


@dataclass(frozen=True)
class MovedClock:
    file: Path

    def __call__(self) -> datetime:
        return datetime.fromisoformat(self.file.read_text())

    def move_to(self, moment: datetime) -> None:
        (draft := self.file.with_suffix(".new")).write_text(moment.isoformat())
        draft.replace(self.file)

    @property
    def command(self) -> tuple[str, ...]:
        return sys.executable, __file__, str(self.file)


if __name__ == "__main__":
    wiring.open_platform = partial(wiring.open_platform, clock=MovedClock(Path(sys.argv.pop(1))))
    main()

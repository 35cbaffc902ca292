"""The distributed platform on this machine: `python -m infra.stack install|browser|up|down`.

Data, logs and passwords stay in `.stack`, or in STACK_FOLDER.
"""

import os
import shlex
import shutil
import sys
from pathlib import Path

from infra import servers
from infra.daemon import StackError
from infra.processes import EVERY_PROCESS, Deployment
from infra.servers import STATE, Servers, write_secret

FOLDER = Path(os.environ.get("STACK_FOLDER") or STATE).resolve()


def install_browser() -> None:
    """For the tests of the console and of the manual's curl calls."""
    servers.install_packages([program for program in ("chromium", "curl") if not shutil.which(program)])


def up() -> None:
    servers.install()
    deployment = Deployment(Servers(FOLDER))
    deployment.servers.start()
    deployment.migrate()
    deployment.start(deployment.find(EVERY_PROCESS))
    exports = "".join(f"export {name}={shlex.quote(value)}\n" for name, value in deployment.variables.items())
    for replica in deployment.replicas:
        print(f"{replica.service:12} {replica.url}")
    print(f"\nLogs are in {deployment.folder}. To use the platform:\n")
    print(f"  source {shlex.quote(str(write_secret(FOLDER / 'env', exports)))}\n  .venv/bin/fleetbid keys create")


def down() -> None:
    if (FOLDER / "servers.json").exists():
        deployment = Deployment(Servers(FOLDER))
        deployment.find(EVERY_PROCESS)
        deployment.stop()
        deployment.servers.stop()


if __name__ == "__main__":
    try:
        {"install": servers.install, "browser": install_browser, "up": up, "down": down}[sys.argv[1]]()
    except StackError as error:
        sys.exit(f"{error}\nmake down stops whatever was started.")

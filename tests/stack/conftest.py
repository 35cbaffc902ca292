import gc
import subprocess
from itertools import count
from pathlib import Path

import pytest

from fleetbid_platform.upgrade import upgrade
from infra import servers as installation
from infra.daemon import free_port
from infra.drill import embedded_outcome, real_replay
from infra.kafka_proxy import add_proxied_listener, kafka_proxy
from infra.processes import Deployment
from infra.servers import temporary_servers
from tests.builders import lacking

_numbers = count(1)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker runs them all, on one set of servers."""
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.stack)
            item.add_marker(pytest.mark.xdist_group("stack"))
            # The client libraries leave a socket to the garbage collector when their server is killed.
            item.add_marker(pytest.mark.filterwarnings("ignore::ResourceWarning"))


def add_secure_listener(servers):
    """TLS with a certificate made for the test, and a password."""
    key, servers.certificate, servers.secure_port = servers.folder / "key.pem", servers.folder / "ca.pem", free_port()
    subject = "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"
    command = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        *subject,
        "-keyout",
        key,
        "-out",
        servers.certificate,
    ]
    subprocess.run(command, check=True, capture_output=True)
    (store := servers.folder / "store.pem").write_text(key.read_text() + servers.certificate.read_text())
    login = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_desk="{servers.password}";'
    servers.more_kafka_listeners["SASL_SSL"] = servers.secure_port, servers.secure_port
    servers.more_kafka_properties = {
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": login,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(store),
    }


@pytest.fixture(scope="session")
def servers():
    if missing := installation.missing():
        lacking(f"these are not installed, which `make servers` mends: {', '.join(missing)}")
    with temporary_servers(add_secure_listener, add_proxied_listener) as running:
        yield running


@pytest.fixture(scope="session")
def proxy(servers):
    with kafka_proxy(servers) as running:
        yield running


@pytest.fixture
def deploy(servers):
    """Makes platforms that have their own empty database and topics, and stops their processes afterwards."""
    made = []

    def make(migrated=True, **settings):
        settings = {"kafka_partitions": 2, "kafka_session_seconds": 3} | settings
        made.append(deployment := Deployment(servers, f"test{next(_numbers)}", **settings))
        servers.create_database(deployment.name)
        if migrated:
            upgrade(deployment.settings)
        return deployment

    yield make
    gc.collect()
    for deployment in made:
        deployment.stop()
        for log in sorted(deployment.folder.glob("*.log")):
            print(log.name, *(line[:1500] for line in log.read_text().splitlines()[-4:]), sep="\n")


@pytest.fixture(scope="session")
def real_days(real_data, tmp_path_factory):
    """The options to replay the long Sunday of 2024 on all markets, and the ledger and orders when run embedded."""
    folder = tmp_path_factory.mktemp("embedded")
    options = real_replay(folder, real_data, "2024-10-27", "2024-10-27")
    entries, orders = embedded_outcome(folder, options)
    assert min(len(entries), len(orders)) > 50
    return options, (entries, orders)

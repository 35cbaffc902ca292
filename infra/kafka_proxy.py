"""A relay on loopback before Kafka, which has no command of its own to cut its clients off."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer
from threading import Thread

from infra.daemon import free_port
from infra.servers import Servers

_LISTENER = "PROXIED"


def add_proxied_listener(servers: Servers) -> None:
    """Before Kafka starts. It tells the clients of this listener the proxy's port, so that they never go round it."""
    servers.more_kafka_listeners[_LISTENER] = free_port(), free_port()


class KafkaProxy(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 128

    def __init__(self, servers: Servers) -> None:
        self.kafka_port, port = servers.more_kafka_listeners[_LISTENER]
        self.address = f"127.0.0.1:{port}"
        self.clients: set[socket.socket] = set()
        super().__init__(("127.0.0.1", port), _Relay)

    def cut(self) -> int:
        """Ends every connection, whatever is under way on it, and says how many there were."""
        for client in (clients := list(self.clients)):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        return len(clients)


class _Relay(BaseRequestHandler):
    server: KafkaProxy

    def handle(self) -> None:
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.server.kafka_port)) as kafka:
            self.server.clients.add(self.request)
            (replies := Thread(target=_pass_on, args=(kafka, self.request), daemon=True)).start()
            _pass_on(self.request, kafka)
            replies.join()
        self.server.clients.discard(self.request)


def _pass_on(source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while block := source.recv(2**16):
            sink.sendall(block)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)


@contextmanager
def kafka_proxy(servers: Servers) -> Iterator[KafkaProxy]:
    with KafkaProxy(servers) as proxy:
        Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
            proxy.cut()

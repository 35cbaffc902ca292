"""Opens the port on which a process listens."""

import os
import socket

from fleetbid.errors import InputError


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port))
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise InputError(f"{host} port {port} cannot be used: {cause}") from error

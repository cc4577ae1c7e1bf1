"""Free ports on 127.0.0.1. As a script, prints one that is not among its arguments."""

import random
import socket
import sys

# Below the ports that the kernel gives outgoing connections, one of which could take a stopped broker's place.
PORTS = range(20_000, 32_000)


def free_ports(count: int) -> list[int]:
    found = []
    # Not the global generator: tests seed that one, and would all pick the same ports.
    for port in random.SystemRandom().sample(PORTS, 200):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        found.append(port)
        if len(found) == count:
            return found
    raise OSError(f"found no {count} free ports in {PORTS}")


if __name__ == "__main__":
    taken = {int(port) for port in sys.argv[1:]}
    print(next(port for port in free_ports(len(taken) + 1) if port not in taken))

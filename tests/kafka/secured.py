"""A broker that needs a login, and a certificate for servers that need TLS."""

import shutil
import subprocess

import pytest

from tests.kafka.broker import Broker
from tests.kafka.ports import free_ports

LOGIN_MODULE = "org.apache.kafka.common.security.plain.PlainLoginModule"


def self_signed(folder):
    """A certificate for 127.0.0.1, and a file that has its key too."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is needed to make a certificate")
    key, certificate, store = (folder / name for name in ("key.pem", "ca.pem", "store.pem"))
    subject = ["-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1"]
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate]
    subprocess.run([*command, *subject], check=True, capture_output=True)
    store.write_text(key.read_text() + certificate.read_text())
    return certificate, store


def sasl_broker(folder, protocol, passwords, properties, client=None):
    """Its only client listener needs a login. The broker and its `client_settings` use the first."""
    port, controller = free_ports(2)
    user, password = next(iter(passwords.items()))
    users = " ".join(f'user_{name}="{own}"' for name, own in passwords.items())
    login = f'{LOGIN_MODULE} required username="{user}" password="{password}" {users};'
    listener = {
        "listeners": f"{protocol}://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}",
        "advertised.listeners": f"{protocol}://127.0.0.1:{port}",
        "controller.quorum.voters": f"1@127.0.0.1:{controller}",
        "listener.security.protocol.map": f"{protocol}:{protocol},CONTROLLER:PLAINTEXT",
        "inter.broker.listener.name": protocol,
        "sasl.enabled.mechanisms": "PLAIN",
        "sasl.mechanism.inter.broker.protocol": "PLAIN",
        f"listener.name.{protocol.lower()}.plain.sasl.jaas.config": login,
    }
    own = {"security.protocol": protocol, "sasl.mechanism": "PLAIN", "sasl.username": user, "sasl.password": password}
    return Broker(folder, port, listener | properties, own | (client or {}))

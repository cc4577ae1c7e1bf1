"""A real Apicurio Registry, and a gate in front of it that a test can shut."""

import fcntl
import json
import os
import shutil
import subprocess
import threading
import uuid
from base64 import b64encode
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from tests.kafka.ports import free_ports
from tests.support import get, wait_for

VERSION = "2.3.1.Final"
PATH = "/apis/ccompat/v6"


def record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": own} for key, own in fields.items()]}


def framed(schema_id, payload):
    return b"\0" + schema_id.to_bytes(4) + payload


def _fetched():
    """Apicurio's jar. Maven fetches it the first time, to where Kafka's are kept."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wem-refunds"
    folder, partial = cache / f"apicurio-{VERSION}", cache / "apicurio.partial"
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "apicurio.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:unpack"
            subprocess.run(["mvn", "-B", "-q", goal, artifact, f"-DoutputDirectory={partial}"], cwd=partial, check=True)
            partial.rename(folder)
    return folder / f"apicurio-registry-app-{VERSION}-runner.jar"


@contextmanager
def running_apicurio(folder):
    """Gives its port. It keeps its schemas in memory."""
    jar, (port,), log = _fetched(), free_ports(1), folder / "apicurio.log"
    java = ["java", "-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Dquarkus.http.host=127.0.0.1"]
    with log.open("wb") as output:
        process = subprocess.Popen([*java, f"-Dquarkus.http.port={port}", "-jar", jar], stdout=output, stderr=output)
    try:
        wait_for(lambda: get(port, f"{PATH}/subjects")[0] == 200 or process.poll() is not None, "Apicurio to start")
        assert process.poll() is None, log.read_text()
        yield port
    finally:
        process.kill()
        process.wait()


class Registry(ThreadingHTTPServer):
    """`url` is the gate's. While `answer` is a status and a body, every request gets that. `client` goes direct."""

    def __init__(self, apicurio_port):
        super().__init__(("127.0.0.1", 0), _Gate)
        self.apicurio_port, self.url = apicurio_port, f"http://127.0.0.1:{self.server_port}{PATH}"
        self.client = SchemaRegistryClient({"url": f"http://127.0.0.1:{apicurio_port}{PATH}"})
        self.login, self.answer, self.requests = None, None, 0

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def add(self, schema, kind="AVRO", subject=None, references=()):
        text = schema if isinstance(schema, str) else json.dumps(schema)
        return self.client.register_schema(subject or uuid.uuid4().hex, Schema(text, kind, list(references)))

    def serialized(self, schema, datum, serializer=AvroSerializer):
        """The message that Confluent's own serializer makes."""
        own = serializer(schema_registry_client=self.client, schema_str=json.dumps(schema))
        return own(datum, SerializationContext(uuid.uuid4().hex, MessageField.VALUE))


class _Gate(BaseHTTPRequestHandler):
    def do_GET(self):
        registry = self.server
        registry.requests += 1
        status, body = registry.answer or get(registry.apicurio_port, self.path)
        if registry.login and self.headers["Authorization"] != f"Basic {b64encode(registry.login.encode()).decode()}":
            status, body = 401, {"error_code": 401, "message": "Unauthorized"}
        self.send_response(status)
        self.end_headers()
        self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

    def log_message(self, *_):
        pass

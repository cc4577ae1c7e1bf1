"""confluent-kafka's mock schema registry, served over HTTP so that it can be away."""

import json
import threading
from base64 import b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlparse

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.error import SchemaRegistryError
from confluent_kafka.serialization import MessageField, SerializationContext


def record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": own} for key, own in fields.items()]}


def framed(schema_id, payload):
    return b"\0" + schema_id.to_bytes(4) + payload


class Registry(ThreadingHTTPServer):
    """While `answer` is a status and a body, every request gets that."""

    def __init__(self, login=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.mock = SchemaRegistryClient.new_client({"url": "mock://"})
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.login, self.answer, self.requests = login, None, 0

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def avro(self, schema, datum):
        """The message that Confluent's own serializer makes."""
        schema = json.dumps(schema) if isinstance(schema, dict | list) else schema
        serializer = AvroSerializer(self.mock, schema, conf={"subject.name.strategy": lambda *_: "feed-value"})
        return serializer(datum, SerializationContext("feed", MessageField.VALUE))

    def look_up(self, path):
        try:
            match [unquote(part) for part in urlparse(path).path.split("/")[1:]]:
                case ["schemas", "ids", number]:
                    absent = 40403
                    return 200, self.mock.get_schema(int(number)).to_dict()
                case ["subjects", subject, "versions", version]:
                    absent = 40402
                    return 200, self.mock.get_version(subject, int(version)).to_dict()
        except SchemaRegistryError:
            # The mock's own code, 40400, is not one that a registry sends.
            return 404, {"error_code": absent, "message": "Not found"}
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry = self.server
        registry.requests += 1
        status, body = registry.answer or registry.look_up(self.path)
        if registry.login and self.headers["Authorization"] != f"Basic {b64encode(registry.login.encode()).decode()}":
            status, body = 401, {"error_code": 401, "message": "Unauthorized"}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def log_message(self, *_):
        pass

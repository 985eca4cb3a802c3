"""Mail and chat servers on loopback."""

import datetime as dt
import email
import email.policy
import json
import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

from aiosmtpd.controller import Controller
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.servers import free_ports


@contextmanager
def mail_server():
    """It keeps the ``messages`` that it accepts: those without the ``refused`` word."""
    box = SimpleNamespace(messages=[], refused=None, port=free_ports(1)[0])

    class Handler:
        async def handle_DATA(self, server, session, envelope):  # noqa: N802
            message = email.message_from_bytes(envelope.content, policy=email.policy.default)
            if box.refused and box.refused in message.get_content():
                return "554 No"
            box.messages.append(message)
            return "250 OK"

    controller = Controller(Handler(), "127.0.0.1", box.port, server_hostname="localhost")
    controller.start()
    box.url = f"mailto://127.0.0.1:{box.port}?from=rotorwatch@fleet.test&to=secret-desk@fleet.test"
    try:
        yield box
    finally:
        controller.stop()


@contextmanager
def chat_server(certificate_folder=None):
    """As ``mail_server``, for JSON. With a folder to keep a certificate in, it speaks HTTPS."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"])).decode()
            is_refused = server.refused and server.refused in body
            if not is_refused:
                server.messages.append(json.loads(body))
            self.send_response(400 if is_refused else 200)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.messages, server.refused = [], None
        server.address = f"127.0.0.1:{server.server_port}"
        if certificate_folder:
            server.socket = _tls(certificate_folder).wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def _tls(folder):
    key, now = ec.generate_private_key(ec.SECP256R1()), dt.datetime.now(dt.UTC)
    name = x509.Name.from_rfc4514_string("CN=localhost")
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now, now + dt.timedelta(1))
    pem = serialization.Encoding.PEM
    (folder / "server.pem").write_bytes(
        builder.sign(key, hashes.SHA256()).public_bytes(pem)
        + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "server.pem")
    return context

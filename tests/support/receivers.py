"""A mail server and a webhook on the loopback, which keep what they are sent."""

import email
import email.policy
import json
import socketserver
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler

SECRET = "T0p-s3cret"


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, handler):
        super().__init__(("127.0.0.1", 0), handler)
        self.port = self.server_address[1]
        self.received = []
        self.closing = threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Smtp(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 here\r\n")
        for line in self.rfile:
            verb = line[:4].upper().decode()
            if verb == "QUIT" and self.server.hangs_up:
                return
            if verb == "EHLO":
                self.server.greetings.append(line[4:].strip().decode())
            if verb == "DATA":
                self.wfile.write(b"354 go on\r\n")
                data = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.received.append(email.message_from_bytes(data, policy=email.policy.default))
            self.wfile.write(self.server.answers.get(verb, b"250 ok") + b"\r\n")


class MailServer(_Server):
    """`answers` replaces the answer to a command, by its verb."""

    def __init__(self):
        super().__init__(_Smtp)
        self.answers = {"QUIT": b"221 bye"}
        self.hangs_up = False
        self.greetings = []
        self.url = f"smtp://127.0.0.1:{self.port}"


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append((self.path, body))
        if self.server.status is None:
            self._drip()
            return

        if self.server.status < 300:
            self.server.received.append(body)
        self.send_response(self.server.status)
        self.send_header("Location", f"/elsewhere/{SECRET}")
        self.send_header("Content-Length", "0")
        self.end_headers()

    def _drip(self):
        with suppress(OSError):
            self.wfile.write(b"HTTP/1.1 200 OK\r\nSlow: ")
            while not self.server.closing.wait(0.05):
                self.wfile.write(b"x")

    def log_message(self, *_):
        pass


class HookServer(_Server):
    """It answers with `status`; with None, it sends a byte now and then and never ends."""

    def __init__(self):
        super().__init__(_Hook)
        self.status = 204
        self.requests = []
        self.url = f"http://127.0.0.1:{self.port}/hooks/{SECRET}"

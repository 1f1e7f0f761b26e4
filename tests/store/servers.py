"""A real web server on loopback, which can be as plain or as faulty as a test wants."""

import contextlib
import functools
import re
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


class _Handler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def list_directory(self, path):
        return super().list_directory(path) if self.server.listings else self.send_error(403)

    def do_GET(self):
        server, file = self.server, Path(self.translate_path(self.path))
        fault = next((how for end, how in server.faults.items() if self.path.endswith(end)), None)
        if server.token and not self.path.endswith(f"?{server.token}"):
            fault = 403
        if isinstance(fault, int):
            return self.send_error(fault)
        if fault == "hang up":
            return None
        if not file.is_file():
            return super().do_GET()
        data = file.read_bytes()
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if wanted and server.ranges:
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {wanted[1]}-{wanted[2]}/{len(data)}")
            data = data[int(wanted[1]) : int(wanted[2]) + 1]
        else:
            self.send_response(200)
        if fault != "cut unannounced":  # without a length, the end of the stream ends the file
            self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        server.sent.append((self.path, len(data)))
        self.wfile.write(data[: len(data) // 2] if fault else data)


class _Server(ThreadingHTTPServer):
    request_queue_size = 64


@contextlib.contextmanager
def web_server(folder, listings=False, ranges=False):
    """`faults` maps the end of a path to a status, "hang up", "cut" or "cut unannounced"."""
    with _Server(("127.0.0.1", 0), functools.partial(_Handler, directory=folder)) as server:
        server.listings, server.ranges, server.token = listings, ranges, None
        server.faults, server.sent = {}, []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()

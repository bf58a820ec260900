"""A folder served on the loopback interface as PhysioNet serves a database, with faults to order.

with Mirror(folder) as mirror:
    mirror.fail("100.dat", "drop", times=1)
    ...  # download.base_url = mirror.base_url, input = mirror.spec
"""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote

_PAGE = b"<!DOCTYPE html><html><body>Please log in.</body></html>"


class Mirror:
    """RECORDS and SHA256SUMS.txt are made up where the folder lacks them."""

    def __init__(self, folder, database="testdb", version="1.0.0"):
        self.folder = Path(folder)
        self.spec = f"physionet:{database}/{version}"
        self.requests = []  # each file asked for, by its path in the folder
        self._prefix = f"/files/{database}/{version}/"
        self._faults = {}
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.mirror = self
        self.base_url = f"http://127.0.0.1:{self._server.server_port}/files"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def fail(self, name, fault, times=None):
        """Answer `name`, or "*" for any file, with a fault: `times` times, or until `mend`.

        A fault is an HTTP status, "corrupt" (one wrong byte), "drop" (half the body) or "page"
        (a web page with status 200).
        """
        self._faults[name] = [fault, times]

    def mend(self):
        self._faults.clear()

    def go_down(self):
        """Hang up on every request. The port stays ours, so that no other server can answer."""
        self.fail("*", "hang up")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def _fault(self, name):
        entry = self._faults.get("*") or self._faults.get(name)
        if not entry or entry[1] == 0:
            return None
        entry[1] = entry[1] and entry[1] - 1
        return entry[0]

    def _body(self, name):
        if ".." in name.split("/") or name.startswith("/"):
            return None
        if (self.folder / name).is_file():
            return (self.folder / name).read_bytes()
        files = sorted(p.relative_to(self.folder) for p in self.folder.rglob("*") if p.is_file())
        if name == "RECORDS":
            mains = (file for file in files if file.suffix in (".hea", ".edf"))
            return "".join(f"{file.as_posix().removesuffix('.hea')}\n" for file in mains).encode()
        if name == "SHA256SUMS.txt":
            sums = (hashlib.sha256((self.folder / f).read_bytes()).hexdigest() for f in files)
            return "".join(f"{s} {f}\n" for s, f in zip(sums, files, strict=True)).encode()
        return None


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        mirror = self.server.mirror
        name = unquote(self.path).removeprefix(mirror._prefix)
        mirror.requests.append(name)
        fault, body = mirror._fault(name), mirror._body(name)
        if fault == "hang up":
            return
        status = fault if isinstance(fault, int) else 404 if body is None else 200
        if status != 200 or fault == "page":
            body = _PAGE
        elif fault == "corrupt":
            body = bytes([body[0] ^ 1]) + body[1:]
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "drop" else body)

    def log_message(self, *_):
        pass

"""Serve the current folder on loopback, with ranges, as a cloud store does. Prints its port and logs each request."""

import re
import subprocess
import sys
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

LOG = "requests.log"


class Ranges(BaseHTTPRequestHandler):
    def do_GET(self):
        file, body = Path(self.path.partition("?")[0].rpartition("/")[2]), b""
        size = file.stat().st_size if file.is_file() else 0
        allowed = "locked" not in file.name or "hunter2" in f"{self.path} {self.headers}"
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        first, last = (int(asked[1]), min(int(asked[2]), size - 1)) if asked else (0, size - 1)
        self.send_response(404 if not size else 403 if not allowed else 206 if asked else 200)
        length = last - first + 1 if size and allowed else 0
        self.send_header("Content-Length", str(length))
        if asked and length:
            self.send_header("Content-Range", f"bytes {first}-{last}/{size}")
        if self.command == "GET" and length:
            with file.open("rb") as opened:
                opened.seek(first)
                body = opened.read(length)
        with open(LOG, "a") as log:
            print(len(body), self.path, file=log)
        self.end_headers()
        self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, *_):
        """The file is the log."""


@contextmanager
def serving():
    """In a process of its own, since GDAL may hold the GIL while it waits. Yields host and port."""
    with subprocess.Popen([sys.executable, __file__], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield f"127.0.0.1:{process.stdout.readline().strip()}"
        finally:
            process.kill()


def requests():
    """The bytes sent and the path, for each."""
    return [(int(size), path) for size, path in map(str.split, Path(LOG).read_text().splitlines())]


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", 0), Ranges)
    print(server.server_port, flush=True)
    server.serve_forever()

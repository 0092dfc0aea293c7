"""Serves the page on loopback. Any site that the user visits can send requests there too, so each
must show that it comes from the page itself."""

import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from common.config.schema import Config
from common.control.commands import MAX_COMMAND_BYTES, refusal
from common.encoding import to_json
from common.errors import RunError, UsageError
from pncb.scope.watcher import CellWatcher

DEFAULT_PORT = 8765
_ADDRESS = "127.0.0.1"
#: Any port, because an SSH tunnel may end at another.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
_CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
#: Plotly writes its styles inline.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'"
)


@contextmanager
def serving(load: Callable[[], Config], port: int | None, key: str | None = None) -> Iterator[str]:
    """Yield the page's address, while another thread serves it. Port 0 takes any that is free."""
    port = DEFAULT_PORT if port is None else port
    if not 0 <= port < 1 << 16:
        raise UsageError(f"--port must be from 0 to 65535, not {port}")
    with closing(CellWatcher(load, key)) as watcher, _Server(port, watcher) as server:
        threading.Thread(target=server.serve_forever, args=(0.2,), daemon=True).start()
        try:
            yield f"http://{_ADDRESS}:{server.server_port}/"
        finally:
            server.shutdown()


def _plotly_js() -> Path:
    """The Python package is only its wrapping, and is never imported."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise RunError(f"the page needs plotly: run {sys.executable} -m pip install plotly")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


class _Server(ThreadingHTTPServer):
    def __init__(self, port: int, watcher: CellWatcher) -> None:
        self.watcher, own = watcher, Path(__file__).parent
        self.files = {"/": own / "page.html", "/plotly.js": _plotly_js()}
        self.files |= {f"/{path.name}": path for path in (own / "page.css", *own.glob("*.js"))}
        try:
            super().__init__((_ADDRESS, port), _Handler)
        except OSError as error:
            raise UsageError(
                f"cannot listen on port {port}: {error.strerror}; choose another with --port"
            ) from None

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # A tab was closed.
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not self._is_own(may_be_linked=path == "/"):
            self._refuse(HTTPStatus.FORBIDDEN, "only the scope's own page may ask")
        elif path == "/view":
            self._answer(lambda: self._view(dict(parse_qsl(query))))
        elif file := self.server.files.get(path):
            self._send(HTTPStatus.OK, _CONTENT_TYPES[file.suffix], file.read_bytes())
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "there is no such page")

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not self._is_own(may_be_linked=False):
            self._refuse(HTTPStatus.FORBIDDEN, "only the scope's own page may send commands")
        elif self.path != "/command":
            self._refuse(HTTPStatus.NOT_FOUND, "commands go to /command")
        elif self.headers.get_content_type() != "application/json":
            self._refuse(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "a command is application/json")
        elif not re.fullmatch(r"[0-9]{1,9}", length) or int(length) > MAX_COMMAND_BYTES:
            self._refuse(HTTPStatus.BAD_REQUEST, f"a command has up to {MAX_COMMAND_BYTES} bytes")
        else:
            self._answer(lambda: self.server.watcher.command(self.rfile.read(int(length))))

    def log_message(self, format: str, *args: Any) -> None:
        """Two lines a second would bury the terminal."""

    def _is_own(self, *, may_be_linked: bool) -> bool:
        """Host gives away a name that was pointed at loopback; the others, another site's page."""
        host = self.headers.get("Host", "")
        site = self.headers.get("Sec-Fetch-Site", "none")
        return (
            _OWN_HOST.fullmatch(host) is not None
            and self.headers.get("Origin") in (None, f"http://{host}")
            and (may_be_linked or site in ("same-origin", "none"))
        )

    def _view(self, query: dict[str, str]) -> dict[str, Any]:
        tone = query.get("tone")
        if tone is not None and not re.fullmatch(r"-?[0-9]{1,3}", tone):
            raise UsageError(f"a tone is a whole number, not {tone!r}")
        return self.server.watcher.view(query.get("ue"), None if tone is None else int(tone))

    def _answer(self, work: Callable[[], dict[str, Any]]) -> None:
        try:
            status, answer = HTTPStatus.OK, work()
        except UsageError as error:
            status, answer = HTTPStatus.BAD_REQUEST, refusal(error)
        except RunError as error:
            status, answer = HTTPStatus.BAD_GATEWAY, refusal(error)
        self._send(status, "application/json", to_json(answer))

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._send(status, "application/json", to_json(refusal(UsageError(reason))))

    def _send(self, status: HTTPStatus, content_type: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{content_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)

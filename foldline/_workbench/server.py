"""The web application: its guards, its few files, and one route that streams a worker's answers as lines of JSON."""

import json
import secrets
import threading
from collections.abc import Iterator
from functools import cache
from importlib import resources
from string import Template
from typing import Any

import flask
from plotly.offline import get_plotlyjs
from waitress.server import create_server
from werkzeug.exceptions import HTTPException

import catalog
from continuation.errors import InputError
from foldline._workbench.workers import KEEP, Worker

LOOPBACK = "127.0.0.1"
#: The limits of an uploaded file, and of any other request, in bytes.
MOST_UPLOAD, MOST_REQUEST = 64 << 20, 4 << 20
# So many diagrams are kept for portraits and downloads: enough for a few tabs.
_KEPT = 6
# The worker of each task. A slow diagram then holds up neither the portrait nor the editor.
_LANES = {
    "explore": "diagram",
    "follow": "diagram",
    "chart": "diagram",
    "portrait": "portrait",
    "attractors": "attractors",
    "read": "files",
    "open": "files",
    "download": "files",
}
_FILES = {
    **dict.fromkeys(("drawing.js", "drawing.css", "chart.js"), "foldline._figures"),
    **dict.fromkeys(
        ("workbench.css", "requests.js", "editor.js", "dynamics.js", "memory.js", "workbench.js"), __package__
    ),
}
# Plotly writes styles into the page. Nothing else may be inline, or come from elsewhere.
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self'; img-src data: blob:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
# A stream holds a thread for as long as its task runs.
_THREADS = 12


class Workbench:
    """A server that listens at `address` once made. `first` is the request that opens the first model."""

    def __init__(self, first: dict[str, Any], port: int = 0) -> None:
        self.token, self._first, self.app = secrets.token_urlsafe(24), first, flask.Flask(__name__, static_folder=None)
        self._results: dict[str, bytes] = {}
        self._lock = threading.Lock()
        self.app.before_request(self._guard)
        self.app.after_request(_with_headers)
        self.app.register_error_handler(HTTPException, _refusal)
        self.app.get("/")(self._page)
        self.app.get("/files/<name>")(_file)
        self.app.post("/stop")(self._stop)
        self.app.post("/tasks/<task>")(self._task)
        try:
            self._server: Any = create_server(
                self.app, host=LOOPBACK, port=port, threads=_THREADS, max_request_body_size=MOST_UPLOAD, ident=None
            )
        except OSError as error:
            raise InputError(f"--port {port}: {error.strerror}; choose another, or leave it out") from None
        self.port = int(self._server.effective_port)
        self.address = f"http://{LOOPBACK}:{self.port}/?token={self.token}"
        self.workers = {lane: Worker(supersedes=lane != "files") for lane in dict.fromkeys(_LANES.values())}

    def serve(self) -> None:
        """Answer requests until interrupted."""
        try:
            self._server.run()
        finally:
            self.close()

    def close(self) -> None:
        """Stop the workers and the listening."""
        for worker in self.workers.values():
            worker.close()
        self._server.close()

    def _guard(self) -> None:
        """A foreign Host is a name that was pointed at this machine; a foreign Origin is another site's page."""
        request, hosts = flask.request, [f"{name}:{self.port}" for name in (LOOPBACK, "localhost")]
        if (host := request.headers.get("Host")) not in hosts:
            flask.abort(403, "this is not the host of the workbench")
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            flask.abort(403, "requests from other pages are refused")
        if not secrets.compare_digest(request.args.get("token", "").encode(), self.token.encode()):
            flask.abort(403, "the token is missing or wrong; open the whole address that `foldline serve` printed")

    def _page(self) -> str:
        template = Template((resources.files(__package__) / "workbench.html").read_text("utf-8"))
        axes = (resources.files("foldline._figures") / "axes.html").read_text("utf-8")
        return template.substitute(
            token=self.token, axes=axes, catalog=json.dumps(catalog.names()).replace("<", r"\u003c")
        )

    def _stop(self) -> dict[str, bool]:
        self.workers["diagram"].stop()
        return {"stopped": True}

    def _task(self, task: str) -> flask.Response:
        request = flask.request
        if task not in _LANES:
            flask.abort(404, "there is no such task")
        if task == "open" and "name" in request.args:
            given: Any = {"name": request.args["name"], "content": request.get_data()}
        elif (request.content_length or 0) > MOST_REQUEST:
            flask.abort(413, f"a request may have at most {MOST_REQUEST >> 20} MB")
        elif not isinstance(given := request.get_json(), dict):
            flask.abort(400, "a request is a JSON object")
        given = given or (self._first if task == "open" else given)
        if "result" in given:
            if (kept := self._results.get(str(given["result"]))) is None:
                flask.abort(404, "that diagram is no longer kept; run it again")
            given = given | {"kept": kept}
        elif "kept" in given:
            flask.abort(400, "a request names a diagram by its result")
        return flask.Response(self._lines(task, given), mimetype="application/x-ndjson")

    def _lines(self, task: str, request: dict[str, Any]) -> Iterator[bytes]:
        for kind, payload in self.workers[_LANES[task]].run(task, request):
            if kind == KEEP:
                with self._lock:
                    self._results[key := secrets.token_hex(8)] = payload
                    for old in list(self._results)[:-_KEPT]:
                        del self._results[old]
                yield json.dumps({"result": key}).encode() + b"\n"
            else:
                yield payload + b"\n"


@cache
def _text(name: str) -> str:
    return str(get_plotlyjs()) if name == "plotly.js" else (resources.files(_FILES[name]) / name).read_text("utf-8")


def _file(name: str) -> flask.Response:
    if name not in (*_FILES, "plotly.js"):
        flask.abort(404, "there is no such file")
    return flask.Response(_text(name), mimetype="text/css" if name.endswith(".css") else "text/javascript")


def _with_headers(response: flask.Response) -> flask.Response:
    response.headers.update(_HEADERS)
    return response


def _refusal(error: HTTPException) -> tuple[dict[str, Any], int]:
    return {"error": error.description}, error.code or 500

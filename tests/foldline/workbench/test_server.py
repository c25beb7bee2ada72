"""The guards of the workbench, and what becomes of runs that are cancelled, crash or hang."""

import ast
import base64
import http.client
import json
import os
import signal
import threading

import h5py
import numpy as np
import pytest

import foldline as fl
from catalog import index

pytest.importorskip("flask")
from foldline._workbench import documents, server, workers

SMALL = "dx/dt = a - x^2\na = 1"
QUICK = {"text": SMALL, "vary": {"a": [-1, 1]}}
SLOW = {"text": index.locate("mackey_glass").read_text()}


@pytest.fixture(scope="module")
def bench():
    bench = server.Workbench({"catalog": "lorenz"})
    threading.Thread(target=bench._server.run, daemon=True).start()
    yield bench
    for worker in bench.workers.values():
        worker.close()
    # The loop ends once its own thread has closed all that it watches.
    bench._server.trigger.pull_trigger(lambda: [each.close() for each in list(bench._server._map.values())])
    bench._server.task_dispatcher.shutdown()


def ask(bench, path, body=None, headers=(), token=None, query=""):
    connection = http.client.HTTPConnection("127.0.0.1", bench.port, timeout=200)
    content = body if body is None or isinstance(body, bytes) else json.dumps(body)
    target = f"{path}?token={bench.token if token is None else token}{query}"
    connection.request(
        "GET" if body is None else "POST", target, content, {"Content-Type": "application/json", **dict(headers)}
    )
    return connection.getresponse()


def answers(response):
    return {key: value for line in response for key, value in json.loads(line).items()}


def upload(bench, path):
    return answers(ask(bench, "/tasks/open", path.read_bytes(), query=f"&name={path.name}"))


def test_it_listens_on_loopback_only(bench):
    assert bench._server.socket.getsockname()[0] == "127.0.0.1"
    assert bench.address == f"http://127.0.0.1:{bench.port}/?token={bench.token}"
    with pytest.raises(fl.InputError, match="choose another"):
        server.Workbench({}, bench.port)


@pytest.mark.parametrize(
    ("path", "body"), [("/", None), ("/files/drawing.js", None), ("/stop", {}), ("/tasks/open", {})]
)
def test_every_request_needs_the_token_and_its_own_host_and_origin(bench, path, body):
    own = f"127.0.0.1:{bench.port}"
    assert ask(bench, path, body, {"Origin": f"http://{own}"}).status == 200
    for token in ("", "wrong", "%C3%A9", bench.token[:-1]):
        assert ask(bench, path, body, token=token).status == 403
    for header in (
        {"Host": "foreign.example"},
        {"Host": f"foreign.example:{bench.port}"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
    ):
        assert ask(bench, path, body, header).status == 403


def test_it_reads_no_file_that_a_request_names(bench, tmp_path):
    (secret := tmp_path / "secret.toml").write_text('[equations]\nx = "-x"')
    (table := tmp_path / "secret.tab").write_text("2\n0\n1\n0\n1\n")
    (model := tmp_path / "table.ode").write_text(f"table f {table}\nx'=f(x)-x\ndone")
    assert fl.read_model(model).states == ("x",)
    assert ask(bench, "/files/server.py").status == ask(bench, "/files/..%2F__init__.py").status == 404
    for request in ({"catalog": str(secret)}, {"catalog": str(secret.with_suffix(""))}, {"name": str(secret)}):
        assert set(answers(ask(bench, "/tasks/open", request))) == {"error", "place"}
    assert "table" in upload(bench, model)["error"]
    assert "error" in answers(ask(bench, "/tasks/read", {"text": model.read_text()}))
    assert "error" in answers(ask(bench, "/tasks/read", {"text": str(secret)}))


@pytest.mark.parametrize("way", ["link", "storage", "virtual", "size"])
def test_a_diagram_may_not_point_to_other_files_or_unpack_without_limit(bench, tmp_path, way):
    with h5py.File(path := tmp_path / "upload.h5", "w") as file:
        if way == "link":
            file["model"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "/")
        elif way == "storage":
            file.create_dataset("model", (4,), "u1", external=[(str(tmp_path / "other"), 0, 4)])
        elif way == "virtual":
            (layout := h5py.VirtualLayout((4,), "u1"))[:] = h5py.VirtualSource(str(tmp_path / "other.h5"), "x", (4,))
            file.create_virtual_dataset("model", layout)
        else:
            file.create_dataset("model", (1 << 31,), "u1", chunks=(1024,))
    assert ("limit" if way == "size" else "other files") in upload(bench, path)["error"]


def test_sizes_are_limited(bench):
    assert "limit" in answers(ask(bench, "/tasks/read", {"text": "#" * (documents.MOST_TEXT + 1)}))["error"]
    assert ask(bench, "/tasks/read", {"text": "#" * server.MOST_REQUEST}).status == 413
    assert (
        ask(bench, "/tasks/open", b"", {"Content-Length": str(server.MOST_UPLOAD + 1)}, query="&name=big").status == 413
    )


def test_text_never_runs_as_code(bench, tmp_path):
    code = f"__import__('os').mkdir({str(tmp_path / 'ran')!r})"
    assert "unexpected character" in answers(ask(bench, "/tasks/read", {"text": f"dx/dt = {code}"}))["error"]
    name = f"\"\"\"\n{code}\n''' {{arguments}}"
    text = f'name = {json.dumps(name)}\n[parameters]\na = 1\n[equations]\nx = "a - x^2"'
    result = answers(ask(bench, "/tasks/explore", QUICK | {"text": text}))["result"]
    script = base64.b64decode(
        answers(ask(bench, "/tasks/download", {"name": "explore.py", "result": result}))["file"]["content"]
    )
    nodes = list(ast.walk(ast.parse(script)))
    assert {ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)} == {
        "fl.Model",
        "fl.explore",
        "print",
        "fl.save",
        "fl.plot",
    }
    assert name in [node.value for node in nodes if isinstance(node, ast.Constant)]
    assert ask(bench, "/tasks/portrait", {"kept": "cos\nsystem\n."}).status == 400
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("text", "marked"),
    [
        ('[parameters]\nx0 = 1\n[equations]\ny = "-y"\nx = "x0 - y*z"', "z"),
        ('[parameters]\na = "b b"\n[equations]\nx = "-x"', "b"),
        ("dx/dt = -x\nnonsense\n", "nonsense"),
    ],
)
def test_an_error_has_its_place(bench, text, marked):
    begin, end = answers(ask(bench, "/tasks/read", {"text": text}))["place"]
    assert text[begin:end] == marked


def test_one_state_with_a_delay_is_drawn_against_its_past(bench):
    result = answers(ask(bench, "/tasks/explore", {"text": index.locate("hutchinson").read_text()}))["result"]
    curves = answers(ask(bench, "/tasks/portrait", {"result": result, "at": {"r": 2}}))["portrait"]["strokes"]
    (cycle,) = (curve for curve in curves if curve["name"] == "stable cycle")
    now, before = (np.frombuffer(base64.b64decode(cycle[axis]), "<f4") for axis in "xy")
    assert before[now.argmax()] == pytest.approx(1, abs=0.03)  # x' = r x (1 - x(t - tau)) vanishes at the top.


def begun(bench):
    response = ask(bench, "/tasks/explore", SLOW)
    assert "diagram" in next(message for message in map(json.loads, response) if "progress" not in message)
    return response


def test_a_newer_request_cancels_an_older_one(bench):
    older = begun(bench)
    assert list(answers(ask(bench, "/tasks/explore", QUICK))["diagram"]["points"]) == ["F1"]
    assert "result" not in (rest := answers(older))
    assert rest["cancelled"]


@pytest.mark.skipif(os.name != "posix", reason="uses signals")
@pytest.mark.parametrize(("fault", "words"), [("SIGKILL", "crashed"), ("SIGSTOP", "did not answer")])
def test_a_run_that_crashes_or_hangs_costs_nothing_else(bench, fault, words, monkeypatch):
    kept = answers(ask(bench, "/tasks/explore", QUICK))["result"]
    response = begun(bench)
    os.kill(bench.workers["diagram"].process.pid, getattr(signal, fault))
    with monkeypatch.context() as patch:
        patch.setattr(workers, "PATIENCE", 1.0)
        assert words in answers(response)["error"]
    assert "result" in answers(ask(bench, "/tasks/explore", QUICK))
    assert answers(ask(bench, "/tasks/portrait", {"result": kept, "at": {"a": 0.25}}))["portrait"]["at"] == {"a": 0.25}

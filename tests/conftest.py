"""Settings of the test run, and small diagrams with closed forms, one for each sort of branch."""

import os
import signal

# The tests run in several processes, and BLAS threads on top of those only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# A shell starts a background job with SIGINT ignored, and the processes that the tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

import pytest  # noqa: E402

import foldline as fl  # noqa: E402


@pytest.fixture(scope="session")
def hopf_diagram():
    """A Hopf point at mu = 0, from which grow circles of radius sqrt(mu) and period 2 pi, with multiplier
    exp(-4 pi mu). The origin has the eigenvalues mu ± i."""
    equations = {"x": "mu*x - y - x*(x^2 + y^2)", "y": "x + mu*y - y*(x^2 + y^2)"}
    return fl.explore(fl.Model(name="Hopf", equations=equations, parameters={"mu": -0.5}), {"mu": (-1, 1)})


@pytest.fixture(scope="session")
def logistic_diagram():
    """The logistic map, which doubles at r = 3 and 1 + sqrt(6)."""
    model = fl.Model(kind="map", equations={"x": "r*x*(1 - x)"}, parameters={"r": 2}, domain={"x": (0, 1)})
    return fl.explore(model, {"r": (0.5, 3.5699)}, max_order=32)


@pytest.fixture(scope="session")
def pulse_diagram():
    """Decay by exp(-1/2) between Ricker births: a Ricker map of rate r - 1/2, which doubles at r = 5/2."""
    impulses = [{"every": 2, "jump": {"x": "x*exp(r - x)"}}]
    model = fl.Model(equations={"x": "-x/4"}, parameters={"r": 1}, domain={"x": (0, "inf")}, impulses=impulses)
    return fl.explore(model, {"r": (1, 2.8)}, max_order=2)


@pytest.fixture(scope="session")
def cusp_diagram():
    """Folds on 27 a^2 = 4 b^3, which meet in a cusp at the origin."""
    model = fl.Model(equations={"x": "a + b*x - x^3"}, parameters={"a": 0, "b": 1})
    return fl.explore(model, {"a": (-1, 1), "b": (-1, 2)})


@pytest.fixture(params=["hopf", "logistic", "pulse", "cusp"])
def each_diagram(request):
    return request.getfixturevalue(f"{request.param}_diagram")


@pytest.fixture(scope="session")
def hostile_names():
    return ["</script><script>document.title='run'</script>", "=1+1", r"$\bad", r"$\bad{$ & 5% #_^~ <b>α</b>"]

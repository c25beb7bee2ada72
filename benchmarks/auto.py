"""Running AUTO-07p on a Foldline model, for comparison. Needs Debian's `auto-07p` and `gfortran`, and SymPy."""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import sympy

import foldline as fl

_EMPTY = "".join(f"subroutine {name}\nend\n" for name in ("bcnd", "icnd", "fopt", "pvls"))
_CONSTANTS = {
    "NCOL": 4, "NTST": 50, "IAD": 3, "ISP": 2, "ISW": 1, "ILP": 1, "IPLT": 0, "NBC": 0, "NINT": 0, "NMX": 100000,
    "NPR": 100000, "MXBF": 0, "IID": 0, "ITMX": 8, "ITNW": 7, "NWTN": 3, "JAC": 1, "EPSL": 1e-7, "EPSU": 1e-7,
    "EPSS": 1e-5, "DSMIN": 1e-9, "IADS": 1, "NPAR": 36, "IRS": 0, "IPS": 1,
}  # fmt: skip


class Run(NamedTuple):
    """The seconds that a run took, and the type, label, parameter and norm of each of its points."""

    seconds: float
    rows: list[tuple[int, int, float, float]]

    @property
    def each(self) -> float:
        return self.seconds / len(self.rows)


def _objects() -> list[str]:
    if not (shutil.which("dpkg") and shutil.which("gfortran")):
        raise SystemExit("this benchmark needs AUTO: apt-get install auto-07p gfortran")
    listed = subprocess.run(["dpkg", "-L", "auto-07p"], capture_output=True, text=True).stdout.split()
    return [name for name in listed if name.endswith(".o") and Path(name).parent.name == "lib"]


def source(model: fl.Model, free: list[str], state: dict[str, float], more: str) -> str:
    """Write FUNC, with exact Jacobians and common subexpressions taken out, and STPNT, which ends with `more`."""
    equations, n = model.symbolic, len(model.states)
    symbols = {name: sympy.Symbol(str(symbol)) for name, symbol in equations.symbols.items()}
    fixed = {symbols[name]: value for name, value in model.parameters.items() if name not in free}
    # The series that Foldline puts at a removable 0/0 is left out, as a user of AUTO would leave it out.
    rates = [
        sympy.sympify(rate).replace(sympy.Piecewise, lambda *parts: parts[-1][0]).subs(fixed)
        for rate in equations.rates
    ]
    names = {symbols[name]: f"u({i})" for i, name in enumerate(model.states, 1)}
    names |= {symbols[name]: f"par({i})" for i, name in enumerate(free, 1)}
    renamed = {old: sympy.Symbol(new) for old, new in names.items()}

    def block(targets: dict[str, sympy.Expr]) -> str:
        temporaries, values = sympy.cse(list(targets.values()), sympy.numbered_symbols("w"))
        lines = [*((str(symbol), value) for symbol, value in temporaries), *zip(targets, values)]
        return "".join(
            f"{left} = {sympy.fcode(value.xreplace(renamed), source_format='free')}\n" for left, value in lines
        )

    values = {f"f({i})": rate for i, rate in enumerate(rates, 1)}
    slopes = {
        f"{'dfdu' if names[symbol][0] == 'u' else 'dfdp'}({i},{names[symbol].split('(')[1]}": rate.diff(symbol)
        for i, rate in enumerate(rates, 1)
        for symbol in rate.free_symbols
    }
    in_states = {name: slope for name, slope in slopes.items() if name.startswith("dfdu")}
    start = "".join(f"u({i}) = {state[name]:.17e}\n".replace("e", "d") for i, name in enumerate(model.states, 1))
    start += "".join(f"par({i}) = {model.parameters[name]:.17e}\n".replace("e", "d") for i, name in enumerate(free, 1))
    head = f"implicit double precision (a-h,o-z)\ndimension u({n}),par(*)\n"
    return (
        f"subroutine func(ndim,u,icp,par,ijac,f,dfdu,dfdp)\n{head}dimension icp(*),f({n}),dfdu({n},{n}),dfdp({n},*)\n"
        f"if (ijac == 0) then\n{block(values)}else if (ijac == 1) then\ndfdu = 0\n{block(values | in_states)}"
        f"else\ndfdu = 0\ndfdp(:,1:{len(free)}) = 0\n{block(values | slopes)}end if\nend\n"
        f"subroutine stpnt(ndim,u,par,t)\n{head}{start}{more}end\n{_EMPTY}"
    )


class Auto:
    """One model, compiled and linked in a folder of its own. `build_seconds` is the best of a few builds."""

    def __init__(
        self, model: fl.Model, free: list[str], state: dict[str, float], builds: int = 3, more: str = ""
    ) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self.path, self.n = Path(self._folder.name), len(model.states)
        (self.path / "model.f90").write_text(source(model, free, state, more))
        command = ["gfortran", "-O2", "-fopenmp", "-ffree-line-length-none", "model.f90", *_objects(), "-o", "model"]
        self.build_seconds = min(self._timed(command) for _ in range(builds))

    def _timed(self, command: list[str]) -> float:
        began = time.perf_counter()
        subprocess.run(
            command, cwd=self.path, check=True, capture_output=True, env=os.environ | {"OMP_NUM_THREADS": "1"}
        )
        return time.perf_counter() - began

    def run(self, repeats: int = 5, *, keep: bool = False, **constants: object) -> Run:
        """Run with these constants. A restart, by `IRS`, reads the last run that had none, or was to `keep`."""
        given = {"NDIM": self.n, **_CONSTANTS, **constants}
        (self.path / "fort.2").write_text("".join(f"{key} = {value}\n" for key, value in given.items()))
        seconds = min(self._timed(["./model"]) for _ in range(repeats))
        rows = [line.split() for line in (self.path / "fort.7").read_text().splitlines() if line.split()[0] != "0"]
        if keep or not given["IRS"]:
            shutil.copy(self.path / "fort.8", self.path / "fort.3")
        return Run(seconds, [(int(row[2]), int(row[3]), float(row[4]), float(row[5])) for row in rows])

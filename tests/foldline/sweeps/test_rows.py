"""Where the rows of a sweep come from."""

import numpy as np
import pytest
import scipy.stats

import foldline as fl
from foldline._sweeps.rows import from_grid, from_sample, from_table

MODEL = fl.Model(equations={"x": "p - K - α*x^2"}, parameters={"p": 0, "K": 1, "α": 2}, vary={"p": (-1, 1)})
CLEAN = [{"K": 1.5, "α": -0.25}, {"K": 2000.0, "α": 0.001}]


def read(tmp_path, content):
    (path := tmp_path / "rows.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return from_table(MODEL, path)


def test_a_grid_is_every_combination():
    rows = from_grid(MODEL, {"K": np.array([1, 2]), "α": range(3)})
    assert [tuple(row.values()) for row in rows] == [(1, 0), (1, 1), (1, 2), (2, 0), (2, 1), (2, 2)]


def test_a_sample_follows_its_laws_and_its_seed():
    laws = {"K": (2, 5), "α": scipy.stats.norm(1, 0.1)}
    rows = from_sample(MODEL, laws, 500, 3)
    assert scipy.stats.kstest([row["K"] for row in rows], scipy.stats.uniform(2, 3).cdf).pvalue > 0.01
    assert scipy.stats.kstest([row["α"] for row in rows], laws["α"].cdf).pvalue > 0.01
    assert rows[:20] == from_sample(MODEL, laws, 20, 3) != from_sample(MODEL, laws, 20, 4)


def test_tables_in_python():
    assert from_table(MODEL, {"K": [1.5, 2000], "α": [-0.25, 1e-3]}) == CLEAN
    assert from_table(MODEL, [{"K": 3}, {"α": 4}]) == [{"K": 3, "α": 2}, {"K": 1, "α": 4}]
    assert from_table(MODEL, pytest.importorskip("pandas").DataFrame(CLEAN)) == CLEAN


@pytest.mark.parametrize(
    "content",
    [
        "K,α\n1.5,-0.25\n2000,0.001",
        "\ufeffK,α\r\n1.5,-0.25\r\n2000,1.00E-03\r\n,\r\n,\r\n",
        "K\tα\r\n1.5\t-0.25\r\n2000\t0.001\r\n".encode("utf-16"),
        "sep=;\nK;α\n1,5;-0,25\n2000;0,001\n",
        'K,α\r"1,5","-0,25"\r2000,"0,001"\r',
        "Values of K for the paper,,\n# checked\n\n k , α ,\n 1.5 , −25% ,\n\n'2000,1/1000,\n",
        '"","K","α"\n"1",1.5,-0.25\n"2",2000,0.001\n',
        "K,Remarks,α\n1.5,first try,-0.25\n2\u00a0000,,０．００１\n",
        "K     α\n1.5   -0.25\n2000  0.001\n",
    ],
)
def test_files_as_they_are_saved(tmp_path, content):
    assert read(tmp_path, content) == CLEAN


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, "K\n1,5\n2,25\n") == [{"K": 1.5}, {"K": 2.25}]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("K,α\n1,5,0,25\n", "line 2: .*decimal commas"),
        ('K,α\n"1,500",2\n', "line 2, column K: .*thousands"),
        ("K;α\n1.500;2\n", "line 2, column K: .*thousands"),
        ("K;α\n1.500;2,5\n", "line 2, column K: .*thousands"),
        ("K,α\n1,2\n3\n", "line 3, column α: the cell is empty"),
        ("K,α\n2024-01-05,2\n", "line 2, column K: expected a plain number"),
        ("K,α\n1,#DIV/0!\n", "line 2, column α"),
        ("K,α\n#N/A,1\n2,3\n", "line 2, column K"),
        ("K,KK\n1,2\n", "line 1: the column 'KK'.*did you mean 'K'"),
        ("K,K\n1,2\n", "two columns"),
        ("1,2\n3,4\n", "no line names a parameter"),
        ("K,α\n", "no values"),
        (b"PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_doubtful_files_are_refused(tmp_path, content, message):
    with pytest.raises(fl.InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one"),
        ({"grid": {"K": [1]}, "rows": CLEAN}, "exactly one"),
        ({"grid": {"p": [1]}}, "varied within each diagram"),
        ({"grid": {"K": []}}, "no rows"),
        ({"grid": {"K": 3}}, "list of values"),
        ({"grid": {"K": range(2000), "α": range(2000)}}, "limit"),
        ({"grid": {"K": [1]}, "seed": 1}, "random sample"),
        ({"sample": {"K": (0, 1)}, "seed": -1}, "seed"),
        ({"rows": [{"K": float("nan")}]}, r"rows\[0\] K"),
        ({"rows": CLEAN, "workers": 0}, "workers"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(fl.InputError, match=message):
        fl.sweep(MODEL, **arguments)

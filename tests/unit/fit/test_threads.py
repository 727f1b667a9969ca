"""A fit runs on one BLAS thread, and leaves the caller's setting as it found it."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import icc_port
from icc_port._fit import evidence
from icc_port._fit.reml.linalg import blas_threads
from tests.support.data import formula_of, simulate

TERMS = ["subject", "rater"]


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def _three_threads():
    with blas_threads(1):  # Loads every BLAS that a fit uses.
        pass
    with threadpool_limits(3, "blas"):
        if threads() != {3}:
            pytest.skip("this BLAS has no adjustable threads")
        yield


@pytest.fixture
def data():
    return simulate({"subject": 100, "rater": 70}, TERMS, 0, missing=0.9)


def test_the_search_has_one_thread_and_the_caller_keeps_its_own(data, monkeypatch):
    during, search = [], evidence.minimise
    monkeypatch.setattr(evidence, "minimise", lambda x: during.append(threads()) or search(x))
    icc_port.fit(formula_of(TERMS), data).icc("subject").intervals()
    assert during == [{1}]
    assert threads() == {3}


def test_an_interrupted_fit_restores_the_threads(data, monkeypatch):
    def interrupt(likelihood):
        raise KeyboardInterrupt

    monkeypatch.setattr(evidence, "minimise", interrupt)
    with pytest.raises(KeyboardInterrupt):
        icc_port.fit(formula_of(TERMS), data)
    assert threads() == {3}


def test_fits_that_overlap_may_end_in_any_order():
    first, second = blas_threads(100), blas_threads(100)
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert threads() == {1}
    second.__exit__(None, None, None)
    assert threads() == {3}


def test_the_largest_fits_keep_their_threads():
    with blas_threads(5_000):
        assert threads() == {3}

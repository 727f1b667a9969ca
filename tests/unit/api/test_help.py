"""help() documents the parameters and the result of every public callable."""

import inspect
import re

import pytest

import icc_port
from icc_port import plot, r


def is_ours(value):
    return inspect.isfunction(value) and value.__module__.startswith("icc_port")


def public_callables():
    for module in icc_port, r, plot:
        for name in module.__all__:
            value = getattr(module, name)
            if is_ours(value):
                yield pytest.param(value, id=name)
            elif inspect.isclass(value):
                for member, method in inspect.getmembers(value, is_ours):
                    if not member.startswith("_"):
                        yield pytest.param(method, id=f"{name}.{member}")


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]+\n-+$|\Z)", text, re.M | re.S)
    return found[1] if found else ""


@pytest.mark.parametrize("function", list(public_callables()))
def test_parameters_and_result_are_documented(function):
    text, signature = inspect.getdoc(function) or "", inspect.signature(function)
    headings = re.findall(r"^\S[^:\n]*", section(text, "Parameters"), re.M)
    documented = set(re.findall(r"\w+", " ".join(headings)))
    assert set(signature.parameters) - documented - {"self"} == set()
    assert section(text, "Returns").strip() or signature.return_annotation is None

"""Each interval method has a case for each kind of table that it accepts.

The kind is read off the fit that reaches the method, since a case may drop or pool ratings first.
"""

from dataclasses import replace

import pytest

from icc_port._inference.methods import METHODS
from reference.cases import cases_of
from reference.catalogue import COMPARISONS, selections
from reference.catalogue.calls import study
from reference.catalogue.latent import OWN, binary_agreement

EXAMPLES = "shrout_fleiss", "shrout_fleiss_gaps", "replicated_10x3x2", "replicated_gaps_12x4x3"


def is_complete(fit):
    if not fit.latent:
        return fit.kind.balanced
    return all(term.counts.min() == term.counts.max() for term in fit.design.terms)


@pytest.mark.parametrize("name", METHODS)
def test_each_kind_that_a_method_accepts_has_a_case(name, datasets, monkeypatch):
    method, seen = METHODS[name], set()

    def noting_the_kind(fit, *arguments):
        kind = "complete" if is_complete(fit) else "gaps"
        seen.add(f"replicates, {kind}" if "subject:rater" in fit.names else kind)
        return method.limits(fit, *arguments)

    monkeypatch.setitem(METHODS, name, replace(method, limits=noting_the_kind))
    if method.latent:
        coefficients = [binary_agreement(data) for data in OWN.own_data]
    else:
        examples = filter(selections.named(*EXAMPLES), datasets)
        coefficients = [each for data in examples for each in study(data).values()]
    for coefficient in coefficients:
        if name in coefficient.methods:
            coefficient.confidence_interval(method=name)
    accepted = set(seen)
    assert accepted

    seen.clear()
    for comparison in (each for each in COMPARISONS if each.method == name):
        tables = [data for data in cases_of(comparison, datasets) if data.kind == "table"]
        for data in {(data.has_gaps, data.has_replicates): data for data in tables}.values():
            if accepted - seen:
                comparison.python(data)
    assert accepted - seen == set()

"""Every function that irrICC 1.0 exports has a counterpart or a known difference."""

from reference.catalogue import entries
from reference.oracles import IRR_ICC

TWO_WAY = [
    f"{form}.{terms}"
    for form in ("2r", "2a", "3r", "3a")
    for terms in ("inter", "nointer")
    if (form, terms) != ("3a", "nointer")
]
EXPORTS = [
    *(f"icc{model}.fn" for model in ("1a", "1b", "2.inter", "2.nointer", "3.inter", "3.nointer")),
    *(f"{what}.ICC{form}" for what in ("ci", "pvals") for form in ("1a", "1b", *TWO_WAY)),
    *(f"pval.ICC{form}" for form in ("1a", "1b", "2r.inter")),
]


def test_each_function_is_called():
    calls = " ".join(entry.r for entry in entries(IRR_ICC))
    assert len(EXPORTS) == 27
    assert [name for name in EXPORTS if f"irrICC::{name}(" not in calls] == []

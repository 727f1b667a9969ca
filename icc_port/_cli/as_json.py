"""An analysis as JSON. docs/command-line.md describes the fields."""

import json
import math
from typing import Any

from .._doubts import Doubt
from .._results.model import Model
from .._results.values import Interval
from .._version import __version__
from .analysis import FORMAT_VERSION, Analysis, Finding
from .explaining import explanation_fields


def as_json(analysis: Analysis) -> str:
    reading, result = analysis.reading, analysis.result
    document = {
        "format_version": FORMAT_VERSION,
        "icc_port_version": __version__,
        "doubts": [doubt_fields(doubt) for doubt in analysis.doubts],
        "input": {
            "layout": reading.layout,
            **analysis.counts,
            "columns": {r: getattr(reading, r) for r in ("subject", "rater", "score", "raters")},
            "notes": reading.notes,
            "command": reading.command,
        },
        "estimator": analysis.estimator,
        "confidence_level": analysis.level,
        "null": analysis.null,
        "psi": analysis.psi,
        "coefficients": [_coefficient(finding) for finding in analysis.findings],
        "components": result.components.to_dict(),
        "model": _model(result, analysis) if isinstance(result, Model) else None,
        **explanation_fields(analysis.explanation),
        "notes": analysis.notes,
    }
    return json.dumps(finite(document), indent=2, allow_nan=False)


def doubt_fields(doubt: Doubt) -> dict[str, Any]:
    return {name: getattr(doubt, name) for name in ("kind", "cause", "remedy", "about_input")}


def _limits(interval: Interval) -> dict[str, Any]:
    return {"low": interval.low, "high": interval.high, "method": interval.method}


def _coefficient(finding: Finding) -> dict[str, Any]:
    coefficient, sem = finding.coefficient, finding.sem
    fields = {
        "form": coefficient.name,
        "description": coefficient.description,
        "k": coefficient.k,
        "estimate": coefficient.estimate,
        "raw_estimate": coefficient.raw_estimate,
        **_limits(finding.interval),
        "robust": {"low": finding.robust.low, "high": finding.robust.high},
        **{name: getattr(finding.test, name) for name in ("statistic", "df1", "df2", "pvalue")},
    }
    if finding.all_intervals:
        fields["intervals"] = [_limits(interval) for interval in finding.all_intervals]
    if sem is not None:
        fields["sem"] = {"estimate": sem.estimate, "low": sem.low, "high": sem.high}
    if finding.report is not None:
        fields["report"] = finding.report
    return fields


def _model(model: Model, analysis: Analysis) -> dict[str, Any]:
    limits = model.component_intervals(analysis.level)[["low", "high"]]
    return {
        "formula": model.formula,
        "n_levels": model.n_levels.to_dict(),
        "fixed_effects": model.fixed_effects.to_dict(),
        "fixed_standard_errors": model.fixed_standard_errors.to_dict(),
        "fixed_variance": model.fixed_variance,
        "unadjusted_icc": model.unadjusted_icc(analysis.numerator or ()),
        "component_intervals": limits.to_dict("index"),
        "reml_criterion": model.reml_criterion,
        "converged": bool(model.converged),
        "singular": model.singular,
    }


def finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

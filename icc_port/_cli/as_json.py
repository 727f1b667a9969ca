"""An analysis as JSON. docs/command-line.md describes the fields."""

import json
import math
from argparse import Namespace
from typing import Any

from .._doubts import Doubt
from .._results.model import Model
from .._results.row import Row
from .._version import __version__
from .analysis import FORMAT_VERSION, Analysis, by_every_method
from .explaining import explanation_fields, measure_fields


def as_json(analysis: Analysis) -> str:
    reading, result, options = analysis.reading, analysis.result, analysis.options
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
        "confidence_level": options.level,
        "null": options.null,
        "psi": analysis.psi,
        "coefficients": [_coefficient(row, options) for row in analysis.rows],
        "components": result.components.to_dict(),
        "model": _model(result, options) if isinstance(result, Model) else None,
        **explanation_fields(analysis.explanation),
        "notes": analysis.notes,
    }
    return json.dumps(finite(document), indent=2, allow_nan=False)


def doubt_fields(doubt: Doubt) -> dict[str, Any]:
    return {name: getattr(doubt, name) for name in ("kind", "cause", "remedy", "about_input")}


def _limits(row: Row) -> dict[str, Any]:
    return {"low": row.interval.low, "high": row.interval.high, "method": row.method}


def _coefficient(row: Row, options: Namespace) -> dict[str, Any]:
    coefficient, robust = row.coefficient, row.by("robust").interval
    fields = {
        "form": coefficient.name,
        "description": coefficient.description,
        "k": coefficient.k,
        "estimate": row.estimate,
        "raw_estimate": coefficient.raw_estimate,
        **_limits(row),
        "robust": {"low": robust.low, "high": robust.high},
        **{name: getattr(row.test, name) for name in ("statistic", "df1", "df2", "pvalue")},
    }
    if options.all_methods:
        fields["intervals"] = list(map(_limits, by_every_method(row, options)))
    recommended = row.recommended.fields | _on_request(row.recommended, options)
    return fields | _on_request(row, options) | {"recommended": recommended}


def _on_request(row: Row, options: Namespace) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if options.sem:
        fields["sem"] = measure_fields(row.sem)
    if options.report:
        fields["report"] = row.reported.sentence
    return fields


def _model(model: Model, options: Namespace) -> dict[str, Any]:
    limits = model.component_intervals(options.level)[["low", "high"]]
    return {
        "formula": model.formula,
        "n_levels": model.n_levels.to_dict(),
        "fixed_effects": model.fixed_effects.to_dict(),
        "fixed_standard_errors": model.fixed_standard_errors.to_dict(),
        "fixed_variance": model.fixed_variance,
        "unadjusted_icc": model.unadjusted_icc(options.numerator or ()),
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

"""From fits to a `Study`: which forms it has, and what is said about each."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from .._data.ratings import Ratings
from .._estimation import studies
from .._estimation.estimate import estimate_of
from .._estimation.fit import Fit
from .._estimation.overlap import different_raters_ratio, non_overlap
from .._estimation.ratios import DIFFERENT_RATERS, FIXED_INTRA, FORMS, Form, form_ratio
from .._estimation.strata import Ratio, clipped, spearman_brown
from .._results import notes
from .._results.coefficient import Coefficient
from .._results.doubts import Scrutiny
from .._results.source import Source
from .._results.study import Sample, Study


def sample_of(ratings: Ratings) -> Sample:
    n_raters = None if ratings.rater is None else ratings.rater.levels
    return Sample(
        ratings.layout, ratings.subject.levels, n_raters, len(ratings.scores), ratings.n_missing
    )


def source_of(
    kind: str,
    fit: Fit,
    sample: Sample,
    said: tuple[str, ...],
    scrutiny: Scrutiny,
    ratio: Ratio | None = None,
) -> Source:
    ratio = ratio or form_ratio(kind, len(fit.names))
    return Source(fit, ratio, kind, str(sample), said, scrutiny=scrutiny)


def coefficients_of(
    forms: Mapping[str, Form], sources: Mapping[str, Source], k: Mapping[str, float]
) -> dict[Form, Coefficient]:
    """The forms whose kind has a source. `k` is by kind too."""
    return {
        form: Coefficient(form.name, k[form.kind] if form.averaged else 1.0, sources[form.kind])
        for form in forms.values()
        if form.kind in sources
    }


def different_raters(two_way: Source, q: float, k: float) -> Source:
    """R has no interval for ICC(Q,k) to match, so it gets the one that holds its coverage."""
    ratio = different_raters_ratio(len(two_way.fit.names), q, k)
    method = "mls" if q else two_way.preferred_method
    return replace(two_way, ratio=ratio, kind=DIFFERENT_RATERS.kind, preferred_method=method)


def _estimate(source: Source, k: float = 1) -> float:
    return float(spearman_brown(clipped(estimate_of(source.fit, source.ratio)), k))


def study_of(
    fits: tuple[Fit, Fit | None],
    sample: Sample,
    ratings_per_subject: float,
    raters_per_subject: float,
    ratings: Ratings | None = None,
    again: Callable[[Ratings], Study] | None = None,
) -> Study:
    one_way, two_way = fits
    main = two_way or one_way
    scrutiny = Scrutiny(main, ratings=ratings, is_study=True)
    on_data = () if ratings is None else (*ratings.notes, *notes.design_notes(ratings))
    said = (*on_data, *notes.component_notes(one_way))
    sources = {"one-way": source_of("one-way", one_way, sample, said, scrutiny)}
    shown = []
    if two_way is not None:
        said = (*on_data, *notes.component_notes(two_way))
        kinds = ["agreement", "consistency"]
        kinds += ["intra-rater", FIXED_INTRA.kind] if two_way.names == studies.REPLICATED else []
        sources |= {kind: source_of(kind, two_way, sample, said, scrutiny) for kind in kinds}
        q = 0.0 if ratings is None else non_overlap(ratings)
        mean = different_raters(sources["consistency"], q, raters_per_subject)
        sources[mean.kind] = mean
        if q:
            note = notes.different_raters_note(_estimate(mean, raters_per_subject), q)
            sources["consistency"] = replace(sources["consistency"], notes_on_mean=(note,))
            shown.append(DIFFERENT_RATERS)
        if FIXED_INTRA.kind in sources:
            note = notes.rater_bias_note(_estimate(sources[FIXED_INTRA.kind]))
            sources["intra-rater"] = replace(sources["intra-rater"], notes=(*said, note))
            shown.append(FIXED_INTRA)
    k = dict.fromkeys(sources, raters_per_subject) | {"one-way": ratings_per_subject}
    by_name = coefficients_of({f.name: f for f in (DIFFERENT_RATERS, FIXED_INTRA)}, sources, k)
    found = coefficients_of(FORMS, sources, k)
    return Study(found, main, sample, ratings, again, by_name, tuple(shown))

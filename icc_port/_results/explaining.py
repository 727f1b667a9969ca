"""The methods of a `Study` that explain its result."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from os import PathLike

import pandas as pd

from .._data.ratings import Ratings
from .._diagnostics import tables
from .._diagnostics.agreement import pair_of
from .._diagnostics.without import Target
from .._errors import IccError
from .._estimation.fit import Fit
from .._options import alpha_of
from .agreement import LimitsOfAgreement, concordance_of, limits_of
from .coefficient import Coefficient, Psi
from .values import Measure

_NO_RATINGS = "Mean squares do not hold the ratings. Use icc() on the data."


class Explained(Mapping[str, Coefficient]):
    """The part of `Study` that goes back to the ratings."""

    _fit: Fit
    _ratings: Ratings | None
    _again: "Callable[[Ratings], Explained] | None"

    @property
    def _data(self) -> Ratings:
        if self._ratings is None:
            raise IccError(_NO_RATINGS)
        return self._ratings

    def _chosen(self, form: str | None) -> Coefficient:
        """The form named; else ICC(A,1); else, in a study without it, the first."""
        if form is not None:
            return self[form]
        return self["ICC(A,1)" if "ICC(A,1)" in self else next(iter(self))]

    def _target(self, form: str | None) -> Target:
        c, again = self._chosen(form), self._again
        if again is None:
            raise IccError(_NO_RATINGS)
        fit, ratio = c._source.fit, c._source.ratio
        return Target(
            c.name, c.estimate, fit, ratio, c.k, lambda part: again(part)[c.name].estimate
        )

    def raters(
        self, form: str | None = None, confidence_level: float = 0.95, *, exact: bool = False
    ) -> pd.DataFrame:
        """Each rater's offset and error, and the ICC without them.

        Parameters
        ----------
        form : str, optional
            The form for `icc_without`: by default ICC(A,1), or the first of a study without it.
        confidence_level : float
            Of the intervals.
        exact : bool
            Refit without every rater, however long it takes. Otherwise, in a large study with
            gaps, only the most influential are refitted.

        Returns
        -------
        DataFrame
            A row per rater. ``attrs`` holds the `form`, its `estimate`, the number of `sets` of
            raters linked by shared subjects, and any `notes`. Every ICC is clipped to [0, 1].

            - `n`, `mean`: of the rater's scores.
            - `offset`, `offset_low`, `offset_high`: how far above the mean of these raters they
              score the same subject. Offsets sum to zero among raters linked by shared subjects.
              The interval assumes neither normal scores nor equal errors; for two raters it is
              half the paired t interval. NaN for a rater who shares no subject.
            - `bias`, `bias_low`, `bias_high`: the predicted random effect, against the average of
              raters in general. It is shrunk towards 0, and with few raters its interval is wide.
            - `error_sd`: the scatter of one score about the subject's true score, after the bias.
              NaN for a rater who shares under two subjects, or whose scores hardly vary.
            - With replicates, `repeat_sd`, `intra_icc`, `intra_low` and `intra_high`: the scatter
              of the rater's repeated scores, and ICC(A,1) of their own table of subjects by trials.
              Trials follow a column that numbers them, or else the order of the rows. With
              unequal numbers of repeats it is ICC(1,1). These limits are R's.
            - `intra_recommended_low`, `intra_recommended_high`: the interval to report for
              `intra_icc`. Where `intra_recommended_fixed` is true it is for these trials only.
            - `icc_without`: NaN if too little is left, as with two raters.
            - `approximate`: whether `icc_without` is an approximation.

        References
        ----------
        In R: ``lme4::ranef`` for the bias, and ``nlme::lme`` with ``varIdent`` for the error.

        Examples
        --------
        >>> import icc_port
        >>> study = icc_port.icc(icc_port.read_ratings("examples/shrout_fleiss.csv"))
        >>> study.raters()[["offset", "error_sd", "icc_without"]].round(3).to_numpy()
        array([[ 2.375,  1.009,  0.345],
               [-2.792,  0.524,  0.401],
               [-0.958,  0.574,  0.24 ],
               [ 1.375,  1.632,  0.224]])
        """
        alpha, target = alpha_of(confidence_level), self._target(form)
        return tables.rater_table(self._data, self._fit, target, alpha, exact=exact)

    def subjects(self, form: str | None = None, *, exact: bool = False) -> pd.DataFrame:
        """Each subject's scores, and the ICC without them.

        Parameters
        ----------
        form, exact
            As in `raters`.

        Returns
        -------
        DataFrame
            A row per subject: the `n`, `mean` and `sd` of its scores, `icc_without`, and whether
            that is `approximate`. One score has no `sd`. ``attrs`` holds the `form`, its
            `estimate` and any `notes`. Every ICC is clipped to [0, 1].

        Examples
        --------
        >>> import icc_port
        >>> study = icc_port.icc([[3, 5], [4, 3], [5, 4], [4, 4], [30, 31]])
        >>> study.subjects()["icc_without"].round(2).tolist()
        [1.0, 1.0, 1.0, 1.0, 0.0]
        """
        return tables.subject_table(self._data, self._target(form), exact=exact)

    def pairs(self) -> pd.DataFrame:
        """Each pair of raters, on the subjects that both scored.

        With replicates, every figure is for one score from each rater.

        Returns
        -------
        DataFrame
            A row per pair with a subject in common, indexed by `rater_a` and `rater_b`: the number
            `n` of those subjects; the `bias` and `sd` of a's score less b's; Pearson's
            `correlation`; Lin's `concordance`; and the pair's own ICC(A,1) and ICC(C,1) by ANOVA,
            as `icc` and `icc_consistency`. What one subject cannot give is NaN.

        Examples
        --------
        >>> import icc_port
        >>> study = icc_port.icc({"Ann": [2, 5, 8, 4], "Bob": [3, 5, 7, 6], "Cy": [6, 9, 13, 8]})
        >>> study.pairs()[["n", "bias", "icc"]].round(2)
                         n  bias   icc
        rater_a rater_b
        Ann     Bob      4 -0.50  0.83
                Cy       4 -4.25  0.45
        Bob     Cy       4 -3.75  0.35
        """
        return tables.pair_table(self._data)

    def limits_of_agreement(
        self,
        a: Hashable | None = None,
        b: Hashable | None = None,
        confidence_level: float = 0.95,
        *,
        proportion: float = 0.95,
        log: bool = False,
    ) -> LimitsOfAgreement:
        """Bland and Altman's bias and limits of agreement, for rater a's score less rater b's.

        The subjects that both scored are used. Repeated scores count as replicates of a value
        that does not change, and the limits are still for one score from each rater.

        Parameters
        ----------
        a, b : rater labels
            They may be left out if the study has two raters.
        confidence_level : float
            Of the intervals round the bias and round each limit.
        proportion : float
            The share of differences that the limits enclose.
        log : bool
            Work on logarithms, for an error in proportion to the score. The bias and the limits
            are then ratios of a's score to b's.

        Returns
        -------
        LimitsOfAgreement
            Its `bias`, `lower` and `upper` are each a `Measure`. Its `doubts` say when the error
            grows with the score.

        References
        ----------
        Bland & Altman (1999); Zou (2013) for the intervals. In R: ``SimplyAgree::agree_reps``.

        Examples
        --------
        >>> import icc_port
        >>> study = icc_port.icc({"Ann": [12, 15, 19, 24, 30], "Bob": [11, 16, 17, 23, 27]})
        >>> upper = study.limits_of_agreement("Ann", "Bob").upper
        >>> print(f"{upper:.1f} ({upper.low:.1f} to {upper.high:.1f})")
        4.1 (2.4 to 9.7)
        """
        return limits_of(pair_of(self._data, a, b, log=log), proportion, confidence_level)

    def concordance(
        self, a: Hashable | None = None, b: Hashable | None = None, confidence_level: float = 0.95
    ) -> Measure:
        """Lin's concordance correlation: how closely two raters' scores follow the line a = b.

        Parameters
        ----------
        a, b : rater labels
            They may be left out if the study has two raters.
        confidence_level : float
            Of the interval, which assumes normal scores. With replicates it is conservative: it
            is as wide as if each subject had one score from each rater.

        Returns
        -------
        Measure

        References
        ----------
        Lin (1989, 2000). In R: ``epiR::epi.ccc``.

        Examples
        --------
        >>> import icc_port
        >>> study = icc_port.icc({"Ann": [12, 15, 19, 24, 30], "Bob": [11, 16, 17, 23, 27]})
        >>> round(study.concordance(), 3)
        0.957
        """
        return concordance_of(pair_of(self._data, a, b), confidence_level)

    def to_html(
        self,
        path: str | PathLike[str] | None = None,
        confidence_level: float = 0.95,
        *,
        form: str | Sequence[str] | None = None,
        method: str | None = None,
        null: float = 0.0,
        psi: Psi = None,
        pair: Sequence[Hashable] | None = None,
        log: bool = False,
        title: str = "Reliability report",
    ) -> str:
        """The study as one self-contained page, to send to a co-author or to print.

        It has the doubts, the result, how the data were read, every form, the plots, the rater
        table, the limits of agreement of two raters, and a paragraph for a methods
        section. It runs no script and loads nothing. Without matplotlib it has no plots, and says
        so. The plots show the scores and some subjects' labels.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to. An existing file is replaced only if it is an HTML page.
        confidence_level, method, null, psi
            As in `to_frame`, but without a method the recommended one leads. The headline, the
            test, the error in the scores' units and the paragraph all follow the one method.
        form : str or list of str, optional
            The forms to show, the first being the one reported. By default all are shown, and
            ICC(A,1) is reported.
        pair : two rater labels, optional
            Whose limits of agreement to show. A study of two raters has them without it.
        log : bool
            Give those limits as ratios.
        title : str

        Returns
        -------
        str
            The page.

        Examples
        --------
        >>> import icc_port
        >>> study = icc_port.icc(icc_port.read_ratings("examples/shrout_fleiss.csv"))
        >>> "ICC(A,1) = 0.290" in study.to_html()
        True
        """
        # The page is drawn with the plots, which are built on the results.
        from .._page.from_study import page_of

        return page_of(self, path, confidence_level, form, method, null, psi, pair, log, title)

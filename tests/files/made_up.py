"""Awkward files of many kinds, made in several languages, sizes and scales from known ratings."""

import string
from dataclasses import dataclass

import numpy as np
import pandas as pd

TERMS = "subject rater score trial mean sd total diff age weight group side left right one two date"
LANGUAGES = {
    "Italian": "Paziente Valutatore Punteggio Prova Media Dev.St. Somma Scarto Età Peso Gruppo "
    "Lato sx dx Flessione Rotazione Data Rossi Bianchi Conti Greco Russo Gallo",
    "Polish": "Badany Sędzia Wynik Próba Średnia Odch. Razem Różnica Wiek Masa Grupa Strona lewa "
    "prawa Zgięcie Wyprost Dzień Nowak Wójcik Mazur Krawczyk Zając Król",
    "Russian": "Пациент Эксперт Балл Попытка Среднее СКО Итого Разность Возраст Вес Группа Глаз "
    "левый правый Сгибание Отведение Дата Иванов Петрова Сидоров Ким Орлова Лебедь",
    "Japanese": "被験者 評価者 得点 試行 平均 標準偏差 合計 差 年齢 体重 群 側 左 右 屈曲 "
    "伸展 日付 佐藤 鈴木 高橋 田中 伊藤 渡辺",
    "Turkish": "Hasta Gözlemci Puan Deneme Ortalama SS Toplam Fark Yaş Kilo Grup Taraf sol sağ "
    "Kuvvet Denge Tarih Ayşe Mehmet Can Elif Burak Deniz",
    "English": "Volunteer Sonographer Thickness Attempt Avg. StDev Sum Delta Yrs Mass Cohort Limb "
    "L R Accuracy Clarity When Priya Tom Wei Olu Marta Sam",
}
SCALES = {
    "decimal": lambda z: (62 + 11 * z).round(1),
    "whole": lambda z: (120 + 14 * z).round(),
    "seven points": lambda z: np.clip((4 + 1.5 * z).round(), 1, 7),
    "skewed": lambda z: np.exp(1 + 0.6 * z).round(2),
}
KINDS = {}


@dataclass
class Case:
    text: str
    truth: pd.DataFrame  # subject, rater and score, in one right reading
    choice: bool  # whether the file holds several analyses


class Maker:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.language, self.scale = rng.choice(list(LANGUAGES)), rng.choice(list(SCALES))
        words = LANGUAGES[self.language].split()
        self.say = dict(zip(TERMS.split(), words, strict=False))
        self.n, self.k = int(rng.choice([10, 16, 24, 40, 90])), int(rng.choice([2, 3, 4, 6]))
        self.icc = rng.choice([0.6, 0.8, 0.93])
        numbered = [f"{self.say['rater']} {i + 1}" for i in range(self.k)]
        self.raters = numbered if rng.random() < 0.5 else words[-6:][: self.k]
        self.ids = [f"{'K' * (seed % 2)}{i + 1}" for i in range(self.n)]
        self.y = self.scores()

    def scores(self, trials=1):
        rng = self.rng
        noise = rng.normal(size=(self.n, self.k, 1)) + 0.3 * rng.normal(size=(self.k, 1))
        if trials > 1:
            noise = 0.6 * noise + 0.8 * rng.normal(size=(self.n, self.k, trials))
        z = self.icc**0.5 * rng.normal(size=(self.n, 1, 1)) + (1 - self.icc) ** 0.5 * noise
        return SCALES[self.scale](z if trials > 1 else z[..., 0])

    def wide(self, y=None):
        frame = pd.DataFrame(self.y if y is None else y, columns=self.raters)
        frame.insert(0, self.say["subject"], self.ids)
        return frame

    def long(self, y=None):
        frame = self.wide(y).melt(
            self.say["subject"], var_name=self.say["rater"], value_name=self.say["score"]
        )
        by_subject = np.argsort(np.arange(len(frame)) % self.n, kind="stable")
        return frame.iloc[by_subject] if self.n != 24 else frame

    def case(self, frame, y=None, choice=False, **options):
        y = self.y if y is None else y
        subject, rater = np.indices(y.shape)[:2].reshape(2, -1)
        truth = pd.DataFrame({"subject": subject, "rater": rater, "score": y.ravel()}).dropna()
        options = {"index": False, "float_format": "%.10g", **options}
        return Case(frame.to_csv(**options), truth, choice)

    def with_rows(self, rows):
        extra = [[label, *np.round(values, 2)] for label, values in rows.items()]
        return pd.concat([self.wide(), pd.DataFrame(extra, columns=self.wide().columns)])

    def with_column(self, term, values, place=1):
        frame = self.wide()
        frame.insert(place if place >= 0 else self.k + 1, self.say.get(term, term), values)
        return frame

    def names(self, count):
        letters = list(string.ascii_lowercase)
        return ["".join(self.rng.choice(letters, 6)).title() for _ in range(count)]


def kind(make):
    KINDS[make.__name__] = make
    return make


@kind
def mean_and_sd_rows(m):
    return m.case(m.with_rows({m.say["mean"]: m.y.mean(0), m.say["sd"]: m.y.std(0, ddof=1)}))


@kind
def total_row(m):
    return m.case(m.with_rows({m.say["total"]: m.y.sum(0)}))


@kind
def footer_under_names(m):
    m.ids = m.names(m.n)
    rows = {m.say["mean"]: m.y.mean(0), m.say["sd"]: m.y.std(0), "↓": m.y.min(0), "↑": m.y.max(0)}
    return m.case(m.with_rows(rows))


@kind
def footer_without_labels(m):
    return m.case(m.with_rows({"": m.y.mean(0)}).iloc[:, int(m.n > 20) :])


@kind
def mean_row_on_top(m):
    return m.case(m.with_rows({m.say["mean"]: m.y.mean(0)}).iloc[np.arange(-1, m.n)])


@kind
def mean_as_a_rater(m):
    y = m.y
    m.raters = [*m.raters, m.say["mean"]]
    return m.case(m.long(np.column_stack([y, y.mean(1).round(2)])))


@kind
def mean_as_a_subject(m):
    y = m.y
    m.ids, m.n = [*m.ids, m.say["mean"]], m.n + 1
    return m.case(m.long(np.vstack([y, y.mean(0).round(2)])))


def coded(m, code, layout):
    y = m.y.copy()
    y[m.rng.choice(m.n, 1 + m.n // 12, replace=False), m.rng.integers(m.k)] = np.nan
    return m.case(layout(np.nan_to_num(y, nan=code)), y)


@kind
def missing_code_wide(m):
    return coded(m, m.rng.choice([-9, -1, 9999, 777, -77]), m.wide)


@kind
def missing_code_long(m):
    return coded(m, m.rng.choice([-999, 998, -8, 99 if m.y.max() < 20 else 999]), m.long)


@kind
def age_column(m):
    return m.case(m.with_column("age", m.rng.integers(18, 85, m.n)))


@kind
def two_covariates(m):
    frame = m.with_column("weight", m.rng.normal(76, 12, m.n).round(1))
    frame.insert(1, m.say["group"], m.rng.integers(1, 3, m.n))
    return m.case(frame)


@kind
def covariate_last(m):
    return m.case(m.with_column("weight", m.rng.normal(76, 12, m.n).round(), -1))


@kind
def constant_column(m):
    return m.case(m.with_column("ok_flag", 1, -1))


@kind
def derived_columns(m):
    frame = m.with_column("mean", m.y.mean(1).round(2), -1)
    last = m.y[:, 1] - m.y[:, 0] if m.k == 2 else m.y.std(1, ddof=1)
    return m.case(frame.assign(**{m.say["diff" if m.k == 2 else "sd"]: last.round(2)}))


@kind
def sum_column(m):
    return m.case(m.with_column("total", m.y.sum(1).round(2), m.rng.choice([1, -1])))


@kind
def record_numbers(m):
    m.ids = m.rng.choice(np.arange(20000, 90000), m.n, replace=False)
    return m.case(m.wide(), index=m.n > 20)


@kind
def group_before_subject(m):
    return m.case(m.with_column("group", np.repeat(["a", "b"], m.n // 2), 0))


@kind
def plain_long(m):
    return m.case(m.long().iloc[:, m.rng.permutation(3)])


@kind
def long_in_numbers_with_gaps(m):
    m.raters, m.ids, y = list(range(1, m.k + 1)), list(range(101, 101 + m.n)), m.y.copy()
    y[m.rng.choice(m.n, m.n // 8, replace=False), 0] = np.nan
    return m.case(m.long(y).dropna(), y)


@kind
def long_with_extras(m):
    frame = m.long()
    frame[m.say["age"]] = frame.iloc[:, 0].map(
        dict(zip(m.ids, 20 + np.arange(m.n) * 7 % 50, strict=True))
    )
    frame.insert(0, "#", np.arange(len(frame)) + 1)
    return m.case(frame.assign(ms=m.rng.integers(300, 9000, len(frame))))


@kind
def subject_written_once(m):
    frame = m.long().sort_values(m.say["subject"], kind="stable")
    frame[m.say["subject"]] = frame.iloc[:, 0].mask(frame.iloc[:, 0].duplicated())
    return m.case(frame)


@kind
def trials_in_rows(m):
    y = m.scores(2)
    parts = [m.long(y[..., t]).assign(**{m.say["trial"]: t + 1}) for t in range(2)]
    return m.case(pd.concat(parts).iloc[:, [0, 1, 3, 2]], y)


@kind
def raters_in_rows(m):
    m.ids = [f"{m.say['subject']}{i + 1}" for i in range(m.n)]
    frame = m.wide().set_index(m.say["subject"]).T.rename_axis(m.say["rater"])
    return m.case(frame, index=True)


@kind
def rater_by_trial_names(m):
    y = m.scores(2)
    m.raters = [f"{rater}_{t}" for rater in m.raters for t in (1, 2)]
    return m.case(m.wide(y.reshape(m.n, -1)), y)


@kind
def two_header_rows(m):
    y = m.scores(3)
    top = ",".join([m.say["subject"], *(f"{rater},," for rater in m.raters)])
    m.raters = [f"{m.say['trial']} {t}" for _ in m.raters for t in (1, 2, 3)]
    case = m.case(m.wide(y.reshape(m.n, -1)).rename(columns={m.say["subject"]: ""}), y)
    return Case(f"{top}\n{case.text}", case.truth, False)


@kind
def trials_in_columns(m):
    y = m.scores(3)
    frame = m.long(y[..., 0]).iloc[:, :2]
    for t in range(3):
        frame[f"{m.say['trial']} {t + 1}"] = m.long(y[..., t]).iloc[:, 2]
    return m.case(frame, y)


def two_sides(m, layout, labels):
    other = m.scores()
    parts = [layout(y) for y in (m.y, other)]
    for part, label in zip(parts, labels, strict=True):
        part.insert(1, m.say["side"], label)
    return m.case(pd.concat(parts), np.vstack([m.y, other]), choice=True)


@kind
def sides_long(m):
    return two_sides(m, m.long, [m.say["left"], m.say["right"]])


@kind
def numbered_sides_wide(m):
    return two_sides(m, m.wide, [1, 2])


@kind
def two_measures_wide(m):
    y = np.hstack([m.y, m.scores()])
    m.raters = [f"{m.say[term]} {rater}" for term in ("one", "two") for rater in m.raters]
    return m.case(m.wide(y), choice=True)


@kind
def two_measures_long(m):
    frame = m.long().rename(columns={m.say["score"]: m.say["one"]})
    return m.case(frame.assign(**{m.say["two"]: m.long(m.scores()).iloc[:, 2]}), choice=True)


@kind
def two_tables(m):
    first, second = m.case(m.wide()), m.case(m.wide(m.scores()))
    return Case(f"{m.say['one']}\n{first.text}\n{m.say['two']}\n{second.text}", first.truth, True)


@kind
def dates_and_remarks(m):
    frame = m.with_column("date", [f"2025-0{1 + i % 3}-1{i % 7}" for i in range(m.n)])
    return m.case(frame.assign(x=["?" if i % 9 == 2 else "" for i in range(m.n)]))


def made(name, seed):
    return KINDS[name](Maker(seed))


def structure(ratings):
    """The scores of each subject and of each rater, whatever their labels and order."""
    scores = ratings["score"].round(6)
    return [
        sorted(sorted(group) for _, group in scores.groupby(ratings[role].to_numpy()))
        for role in ("subject", "rater")
        if role in ratings
    ]

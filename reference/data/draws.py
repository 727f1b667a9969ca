"""Random numbers that are the same everywhere."""

import random
from statistics import NormalDist


class Draws:
    """Seeded by name. Python keeps `random()` the same across versions, which numpy may not."""

    def __init__(self, name: str) -> None:
        self.uniform = random.Random(name).random

    def normal(self, count: int, variance: float = 1.0) -> list[float]:
        return [variance**0.5 * NormalDist().inv_cdf(self.uniform()) for _ in range(count)]

    def between(self, least: int, most: int) -> int:
        return least + int(self.uniform() * (most - least + 1))

    def sample(self, population: int, count: int) -> list[int]:
        return sorted(range(population), key=lambda _: self.uniform())[:count]

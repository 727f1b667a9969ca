"""Change the library in small ways, drawn at random, and see whether the quick tests notice.

The work is saved as it goes. Run again, it resumes, and tries the survivors on test files that
have changed. A change to the library starts it afresh.
"""

import argparse
import hashlib
import json
import math
import os
import random
import sys
from collections import Counter, namedtuple
from itertools import accumulate
from pathlib import Path

from . import trials
from .mutants import TARGETS, modules, mutants_of

Test = namedtuple("Test", "file name seconds")


def digest(*paths):
    return hashlib.sha256(b"".join(Path(path).read_bytes() for path in paths)).hexdigest()


def cpu_seconds():
    """Of this process and its children."""
    return sum(os.times()[:4])


class OutOfTimeError(Exception):
    pass


class Campaign:
    def __init__(self, file, seconds):
        self.file, self.deadline = file, seconds
        source = digest(*modules(["icc_port"]))
        saved = json.loads(file.read_bytes()) if file.exists() else {}
        if saved.get("source") != source:
            saved = {"source": source, "surveys": {}, "killers": {}, "tried": {}}
        self.saved = saved
        self.surveys, self.killers, self.tried = map(saved.get, ("surveys", "killers", "tried"))

    def save(self):
        self.file.parent.mkdir(parents=True, exist_ok=True)
        self.file.write_text(json.dumps(self.saved))

    def check_time(self):
        if cpu_seconds() > self.deadline:
            raise OutOfTimeError

    def survey(self):
        files = sorted(path.as_posix() for path in Path("tests").rglob("test_*.py"))
        for gone in self.surveys.keys() - set(files):
            del self.surveys[gone]
        for file in files:
            inputs = [file, *modules(["reference/catalogue"] if "/parity/" in file else [])]
            if self.surveys.get(file, {}).get("digest") != digest(*inputs):
                self.check_time()
                found = trials.survey(file, modules(TARGETS))
                self.surveys[file] = {"digest": digest(*inputs), **found}
                print(f"{file}: {len(found['tests'])} tests", flush=True)
                for test in found["failed"]:
                    print(f"  left out, as it fails on the library as it is: {test}")

    def covering(self, mutant):
        """A line that only the import runs can be noticed by any test that uses its module."""
        return self.reaching(mutant.path, mutant.statement) or self.reaching(mutant.path)

    def reaching(self, path, lines=None):
        return [
            Test(file, name, test["seconds"])
            for file, survey in self.surveys.items()
            for name, test in survey["tests"].items()
            if any(lines is None or line in lines for line in test["lines"].get(path, ()))
        ]

    def plan(self, mutant, patience):
        """The quickest tests, up to `patience` seconds. Those that caught others here go first."""
        kills = Counter(test for name, test in self.killers.items() if name.startswith(mutant.path))
        tests = sorted(self.covering(mutant), key=lambda test: (-kills[test.name], test.seconds))
        files = {}
        for test, spent in zip(tests, accumulate(test.seconds for test in tests), strict=True):
            if spent - test.seconds <= patience:
                files.setdefault(test.file, {})[test.name] = test.seconds

        def cost(file):
            return (0.1 + sum(files[file].values())) / (0.1 + sum(kills[x] for x in files[file]))

        tried = self.tried.setdefault(str(mutant), {})
        left = (file for file in files if tried.get(self.surveys[file]["digest"], -1) < patience)
        return {file: files[file] for file in sorted(left, key=cost)}

    def run(self, mutant, patience):
        name = str(mutant)
        if not self.killers.get(name) and (plan := self.plan(mutant, patience)):
            self.check_time()
            self.killers[name] = trials.first_failure(mutant.path, mutant.source(), plan)
            self.tried[name] |= {self.surveys[file]["digest"]: patience for file in plan}
            print(f"{name}: {self.killers[name] or 'SURVIVED'}", flush=True)
        return bool(self.killers.get(name))


def main():
    parser = argparse.ArgumentParser("python -m tests.mutation", description=__doc__)
    add = parser.add_argument
    add("paths", nargs="*", default=TARGETS, help=f"within the default: {' '.join(TARGETS)}")
    add("--seed", type=int, default=0)
    add("--count", type=int, default=200, help="the size of the sample (default: 200)")
    add("--patience", type=float, default=10, help="seconds of tests per mutant (default: 10)")
    add("--only", nargs="+", default=[""], metavar="FILE:LINE", help="these of the sample")
    add("--seconds", type=float, default=math.inf, help="stop after this much CPU time")
    add("--state", type=Path, default=Path("build/mutation.json"), help="default: %(default)s")
    options = parser.parse_args()
    if outside := set(modules(options.paths)) - set(modules(TARGETS)):
        parser.error(f"{min(outside)} is not among {', '.join(TARGETS)}")

    population = [mutant for path in modules(options.paths) for mutant in mutants_of(path)]
    sample = random.Random(options.seed).sample(population, min(options.count, len(population)))
    sample = [mutant for mutant in sample if any(part in str(mutant) for part in options.only)]
    campaign = Campaign(options.state, options.seconds)
    try:
        campaign.survey()
        survivors = [mutant for mutant in sample if not campaign.run(mutant, options.patience)]
    except OutOfTimeError:
        print("Not finished: run the same command again.")
        return 3
    finally:
        campaign.save()
        print(f"This run took {cpu_seconds():.0f} CPU-seconds.")
    for mutant in sorted(survivors, key=lambda each: (each.path, each.line)):
        seconds = [test.seconds for test in campaign.covering(mutant)]
        print(f"\n{mutant}: {len(seconds)} tests reach it, and take {sum(seconds):.0f} s in all")
        print(mutant.diff())
    caught = len(sample) - len(survivors)
    print(
        f"\nCaught {caught} of {len(sample)}, drawn from {len(population)} (seed {options.seed})."
    )
    return 0


if __name__ == "__main__":
    sys.exit(main())

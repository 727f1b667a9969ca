"""Run tests in a fork of this process, which has imported the dependencies but not icc_port."""

import gc
import multiprocessing
import os
import resource
import signal
import sys
import time
from importlib import import_module, machinery
from pathlib import Path

import coverage
import hypothesis
import pytest

_SLOW_IMPORTS = (
    "pandas",
    "scipy.stats",
    "scipy.optimize",
    "formulaic",
    "joblib",
    "hypothesis.extra.numpy",
)
# pytest starts once for each file, so whatever slows its start or its end is turned off.
_OPTIONS = [
    *("-q", "--tb=no", "--assert=plain", "--disable-plugin-autoload", "-phypothesispytest"),
    *(f"-pno:{name}" for name in ("cacheprovider", "unraisableexception", "threadexception")),
]
_QUICK = "-m", "not slow and not live_r"
_MOST_BYTES = 8 * 2**30


def _forked(function, *arguments):
    """What it returns; None if the process dies."""
    for name in _SLOW_IMPORTS:
        import_module(name)
    gc.freeze()
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def child():
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES, _MOST_BYTES))
        sender.send(function(*arguments))

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        return None
    finally:
        process.join()


class _Session:
    """A pytest plugin that notes what fails, and does not wait for a smaller failing example."""

    def __init__(self):
        self.failed = []

    def pytest_configure(self):
        phases = hypothesis.Phase.explicit, hypothesis.Phase.generate
        hypothesis.settings.register_profile("unshrunk", hypothesis.settings(), phases=phases)
        hypothesis.settings.load_profile("unshrunk")

    def pytest_runtest_logreport(self, report):
        if report.failed:
            self.failed.append(report.nodeid)

    pytest_collectreport = pytest_runtest_logreport


class _Survey(_Session):
    def __init__(self, paths):
        super().__init__()
        self.coverage = coverage.Coverage(data_file=None, config_file=False, include=paths)
        self.seconds = {}

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        # A result kept from an earlier test would hide the lines that this one depends on.
        for name, module in list(sys.modules.items()):
            if name.startswith(("icc_port.", "reference.catalogue.")):
                for value in vars(module).values():
                    getattr(value, "cache_clear", tuple)()
        self.coverage.switch_context(item.nodeid)
        start = time.process_time()
        result = yield
        self.seconds[item.nodeid] = time.process_time() - start
        return result


def _survey(file, paths):
    plugin = _Survey(paths)
    plugin.coverage.set_option("run:disable_warnings", ["no-data-collected"])
    with plugin.coverage.collect():
        status = pytest.main([file, *_OPTIONS, *_QUICK], plugins=[plugin])
    if status in (pytest.ExitCode.USAGE_ERROR, pytest.ExitCode.INTERNAL_ERROR):
        return None
    data = plugin.coverage.get_data()
    tests = {test: {"seconds": s, "lines": {}} for test, s in plugin.seconds.items()}
    for path in paths:
        for line, contexts in data.contexts_by_lineno(str(Path(path).resolve())).items():
            for test in filter(None, contexts):
                tests[test]["lines"].setdefault(path, []).append(line)
    passed = {test: found for test, found in tests.items() if test not in plugin.failed}
    return {"tests": passed, "failed": plugin.failed}


def survey(file, paths):
    """Each passing test's time and the lines that it runs in `paths`, and the tests that fail."""
    return _forked(_survey, file, paths) or {"tests": {}, "failed": [file]}


class _Trial(_Session):
    def __init__(self, seconds):
        super().__init__()
        self.seconds = seconds

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items):
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[test] for test in self.seconds if test in by_name]

    def pytest_runtest_logstart(self, nodeid):
        # The signal ends the process, and so a loop that the mutant has made endless.
        signal.setitimer(signal.ITIMER_VIRTUAL, 10 + 5 * self.seconds[nodeid])


def _trial(path, source, plan):
    loader, target = machinery.SourceFileLoader, str(Path(path).resolve())
    unchanged = loader.get_code

    def get_code(self, name):
        return compile(source, target, "exec") if self.path == target else unchanged(self, name)

    loader.get_code = get_code
    for file, seconds in plan.items():
        plugin = _Trial(seconds)
        signal.setitimer(signal.ITIMER_VIRTUAL, 30)
        if pytest.main([file, "-x", *_OPTIONS], plugins=[plugin]) != pytest.ExitCode.OK:
            return [*plugin.failed, "an error at import"][0]
    return ""


def first_failure(path, source, plan):
    """With `source` in place of the module, the first test to fail; "" if none does.

    `plan` gives for each file the tests to run, in order, with their usual seconds.
    """
    found = _forked(_trial, path, source, plan)
    return "a crash or an endless loop" if found is None else found

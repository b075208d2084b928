"""A test that lacks a package is left out and reported. In CI it fails."""

import os
import shutil

import pytest

SYSTEM = "scripts/setup --system"
PYTHON = "scripts/setup"


def lacks_system_package(what):
    pytest.skip(f"{what}, which `{SYSTEM}` installs")


def need_programs(who, *programs):
    if absent := [program for program in programs if not shutil.which(program)]:
        lacks_system_package(f"{who} needs {' and '.join(absent)}")


def _reason(report):
    return report.longrepr[2].removeprefix("Skipped: ")


def _remedy(report):
    """The command that adds the package for lack of which a test was skipped."""
    if not report.skipped or hasattr(report, "wasxfail"):
        return None
    if SYSTEM in _reason(report):
        return SYSTEM
    # These are the words of pytest.importorskip.
    return PYTHON if _reason(report).startswith("could not import") else None


def _judged(report):
    if os.environ.get("CI", "").lower() in ("true", "1") and _remedy(report):
        report.outcome, report.longrepr = "failed", f"CI may not skip this: {_reason(report)}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _judged((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _judged((yield))


def pytest_unconfigure(config):
    """After pytest's own summary, so that these are the last lines."""
    terminal = config.pluginmanager.get_plugin("terminalreporter")
    skipped = terminal.stats.get("skipped", []) if terminal else []
    reasons = [_reason(report) for report in skipped]
    for reason in dict.fromkeys(reasons):
        count = reasons.count(reason)
        terminal.line(f"Left out {count} test{'s' * (count > 1)}: {reason}.", yellow=True)
    if remedies := sorted(set(filter(None, map(_remedy, skipped)))):
        terminal.line(f"To add what is missing, run: {' && '.join(remedies)}", bold=True)

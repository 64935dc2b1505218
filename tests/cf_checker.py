"""The CF conventions, by the IOOS compliance checker."""

import pytest


def assert_follows_cf(path, tmp_path):
    runner = pytest.importorskip("compliance_checker.runner", reason="it has few wheels")
    runner.CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.txt"
    passed, crashed = runner.ComplianceChecker.run_checker(
        str(path), ["cf"], 0, "strict", output_filename=str(report)
    )
    assert passed and not crashed, report.read_text()

"""``report.html``: one file that needs no network."""

from t2cd_bayes.report.page import write_report

__all__ = ["write_report"]

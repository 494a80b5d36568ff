"""What `check` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from otvr.modeling.printing import as_html


@dataclass(frozen=True)
class Finding:
    """The outcome of one test."""

    name: str
    #: The relative error that was measured.
    error: float
    #: The largest error that passes.
    allowed: float
    #: What was compared.
    detail: str
    #: False if the error is not known well enough to tell on which side of `allowed` it lies.
    decided: bool = True

    @property
    def ok(self) -> bool:
        return bool(self.decided and self.error <= self.allowed)

    @property
    def verdict(self) -> str:
        return "ok" if self.ok else "FAILED" if self.decided else "UNDECIDED"


@dataclass(frozen=True, repr=False)
class Report:
    """The findings of `check`. It prints as a table, and `report["adjoint"]` is one finding.

    Examples
    --------
    >>> import otvr
    >>> report = otvr.check(otvr.Gradient((4, 5)))
    >>> report.verdict, [finding.name for finding in report.findings]
    ('ok', ['linear', 'adjoint', 'norm'])
    >>> bool(report["adjoint"].error < 1e-12)
    True
    """

    #: What was tested.
    subject: str
    #: Each has a `name`, an `error`, the `allowed` error, a `detail`, `ok` and a `verdict`.
    findings: tuple[Finding, ...]
    #: For a problem, its minimum. Where CVXPY cannot find that, it is the least energy found.
    minimum: float | None = None
    #: For a solution, its energy.
    energy: float | None = None
    _diagnose: Callable[[], str] | None = field(default=None, compare=False)

    @property
    def ok(self) -> bool:
        """Whether every test passed. False also if `check` cannot tell."""
        return all(finding.ok for finding in self.findings)

    @property
    def verdict(self) -> str:
        """One of "ok", "FAILED" and "UNDECIDED", which means that `check` cannot tell."""
        verdicts = {finding.verdict for finding in self.findings}
        return "ok" if self.ok else "FAILED" if "FAILED" in verdicts else "UNDECIDED"

    @cached_property
    def diagnosis(self) -> str | None:
        """For a solution that failed, the nearby problem that it does solve, in words.

        The search takes some tens of solves, so it waits until this is read or the report is shown.
        """
        return self._diagnose() if self._diagnose else None

    def __bool__(self) -> bool:
        return self.ok

    def __getitem__(self, name: str) -> Finding:
        return {finding.name: finding for finding in self.findings}[name]

    def __repr__(self) -> str:
        first = max(len("FAILED"), *(len(finding.verdict) for finding in self.findings))
        second = max(len(finding.name) for finding in self.findings)
        lines = [
            f"  {f.verdict:{first}}  {f.name:{second}}  error {f.error:<7.2g}  {f.detail}"
            for f in self.findings
        ]
        diagnosis = [self.diagnosis] if self.diagnosis else []
        return "\n".join([f"{self.subject}: {self.verdict}", *lines, *diagnosis])

    def _repr_html_(self) -> str:
        rows = [(f.name, f.verdict, f"error {f.error:.2g}", f.detail) for f in self.findings]
        return as_html(f"{self.subject}: {self.verdict}", rows, self.diagnosis)

"""What `check` returns."""

from __future__ import annotations

from dataclasses import dataclass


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

    @property
    def ok(self) -> bool:
        return bool(self.error <= self.allowed)


@dataclass(frozen=True, repr=False)
class Report:
    """The findings of `check`. It prints as a table, and `report["adjoint"]` is one finding."""

    #: What was tested.
    subject: str
    #: Each has a `name`, an `error`, the `allowed` error, a `detail` and `ok`.
    findings: tuple[Finding, ...]
    #: For a problem, its exact minimum.
    minimum: float | None = None
    #: For a solution, its energy.
    energy: float | None = None

    @property
    def ok(self) -> bool:
        """Whether every test passed."""
        return all(finding.ok for finding in self.findings)

    def __bool__(self) -> bool:
        return self.ok

    def __getitem__(self, name: str) -> Finding:
        return {finding.name: finding for finding in self.findings}[name]

    def __repr__(self) -> str:
        width = max(len(finding.name) for finding in self.findings)
        lines = [
            f"  {'ok' if f.ok else 'FAILED':6}  {f.name:{width}}  error {f.error:<7.2g}  {f.detail}"
            for f in self.findings
        ]
        return "\n".join([f"{self.subject}: {'ok' if self.ok else 'FAILED'}", *lines])

"""The exceptions and warnings that otvr raises beyond ValueError and TypeError."""


class InfeasibleError(ValueError):
    """No point satisfies all the constraints."""


class UnboundedError(ValueError):
    """The energy has no minimum: it falls without limit."""


class DivergenceError(ValueError):
    """The iterates grew without limit, which points to a faulty operator or functional."""


class ConvergenceWarning(UserWarning):
    """A solve ended before it reached its tolerance."""


class CertificateWarning(UserWarning):
    """A proof was asked for, and no lower bound can be built for this problem."""


class AdjointWarning(UserWarning):
    """An operator's adjoint is only approximate, so the minimum is too."""

"""Hypothesis is seeded. HYPOTHESIS_PROFILE=thorough draws sixty times as many fresh examples."""

import os

from hypothesis import HealthCheck, settings

# SciPy is stricter under this, and it is set for any user who imports ODL first.
os.environ.setdefault("SCIPY_ARRAY_API", "1")
# The workers fill the cores already, and OpenBLAS's idle threads would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=50, derandomize=True, **common)
settings.register_profile("thorough", max_examples=3000, derandomize=False, **common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

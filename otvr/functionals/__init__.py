"""ODL functionals, a family per file."""

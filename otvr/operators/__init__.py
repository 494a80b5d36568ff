"""Linear ODL operators, a family per file."""

"""Variables, expressions, terms and problems, and their lowering to the standard form."""

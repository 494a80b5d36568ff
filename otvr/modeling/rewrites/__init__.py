"""The steps from an expression tree to the standard form. `lowering.py` lists them."""

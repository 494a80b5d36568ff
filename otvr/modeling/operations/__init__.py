"""What can be done to an expression. Each function checks its operands and makes a node."""

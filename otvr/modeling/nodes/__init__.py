"""The nodes of the expression tree. Each is immutable, and knows its value and its formula."""

"""The named models: each a short declaration, with a record of how the tasks may use it."""

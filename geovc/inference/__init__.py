"""From an estimate to tables, predictions, tests and diagnostics."""

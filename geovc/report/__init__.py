"""The report: answers first, in one HTML page that needs no network."""

# The README's pip commands, on each system. This workflow matches GitHub's schema, but has never been run.
name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: pip install .
      - run: geovc fit data/lagoon/sales.shp --price price --out results
      - run: geovc demo
      - run: pip install ".[test]"
      - run: pytest -n 2
      - run: pytest -n 2 -m slow

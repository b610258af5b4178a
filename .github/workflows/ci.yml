name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          # The oldest supported NumPy has no wheels for a later Python.
          python-version: "3.11"
      - run: bash .ci/run
      - uses: actions/upload-artifact@v6
        if: always()
        with:
          name: benchmark
          path: benchmarks/out/

  # The newest Python, with the GIL and without, and the newest NumPy and SciPy.
  newest:
    strategy:
      fail-fast: false
      matrix:
        python: ["3.15", "3.15t"]
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      # Not the extra `test`: Dask's own deprecations would fail the job.
      - run: python -m pip install -e . pytest pytest-xdist pandas
      - run: >-
          python -m pytest -q -n 2 -W error::DeprecationWarning
          -W error::PendingDeprecationWarning -W error::FutureWarning

name: checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: .ci/run

  # The README's commands, and the tests that need nothing of Linux.
  laptops:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    env:
      PYTHON: python
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: ./with-venv nashmesh run --out first
      - run: ./with-venv nashmesh run split-and-heal --out split
      - run: ./with-venv nashmesh replay split
      - run: ./with-venv nashmesh audit split
      - run: ./with-venv nashmesh report first split
      - run: ./with-venv nashmesh sweep duopoly
      - run: ./with-venv nashmesh deploy duopoly
      - run: ./with-venv pytest tests/core tests/scenario/test_inputs.py tests/scenario/test_network_formats.py

# Only Linux has been run.
name: test
on: [push, pull_request]
permissions:
  contents: read
jobs:
  make:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        target: [lint, test, test-slow, test-lowest, docs, dist]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      # Each entry is named by its code, its libraries and the processor, so an older cache is safe.
      - uses: actions/cache@v4
        if: startsWith(matrix.target, 'test')
        with:
          path: |
            ~/.cache/creditbayes
            ~/.pytensor
          key: compiled-${{ matrix.target }}-${{ hashFiles('constraints*.txt') }}-${{ github.sha }}
          restore-keys: compiled-${{ matrix.target }}-${{ hashFiles('constraints*.txt') }}-
      - run: make ${{ matrix.target }}

name: tests

on: [push, pull_request]

permissions:
  contents: read

jobs:
  recorded:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        include:
          - {python: "3.10", tox: "py310,oldest"}
          - {python: "3.11", tox: "py311,ruff,mypy,doctests,docs"}
          - {python: "3.12", tox: "py312,slow"}
          - {python: "3.13", tox: "py313,package,docs"}
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - run: pip install tox
      - run: tox --skip-missing-interpreters false -e ${{ matrix.tox }}

  conda-r:
    runs-on: ubuntu-latest
    defaults:
      run:
        # A login shell activates the environment.
        shell: bash -el {0}
    steps:
      - uses: actions/checkout@v7
      - uses: mamba-org/setup-micromamba@v3
        with:
          environment-file: environment.yml
      - run: pip install -e '.[test]'
      - run: pytest -q -n auto --dist loadfile -m live_r
        env:
          ICC_PORT_REQUIRE_R: irr,lme4,nlme,performance,psych,glmer,glmmTMB,ordinal,performance_latent

  debian-r:
    runs-on: ubuntu-latest
    # The fixtures were recorded with this release's R and packages.
    container: python:3.11-bookworm
    steps:
      - uses: actions/checkout@v7
      - name: Install R and the packages that Debian has
        run: >
          apt-get update && apt-get install -y --no-install-recommends r-base-dev
          r-cran-boot r-cran-glmmtmb r-cran-lme4 r-cran-multilevel r-cran-nlme r-cran-ordinal
          r-cran-performance r-cran-plyr r-cran-psy r-cran-psych
      - name: Install irr, irrICC and ICC from CRAN
        run: >
          Rscript -e 'install.packages(c("irr", "irrICC", "ICC"),
          repos = "https://cloud.r-project.org")'
      - run: pip install tox
      - run: tox -e live-r
        env:
          ICC_PORT_REQUIRE_R: 1,irr,irr_categories,irrICC,ICC

  # Drift here means that R or a package has changed its answer since the fixtures were recorded.
  current-r:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.13"
      - uses: r-lib/actions/setup-r@v2
        with:
          r-version: release
          use-public-rspm: true
      - name: Install the current packages from CRAN
        run: >
          Rscript -e 'install.packages(c("boot", "lme4", "multilevel", "nlme", "performance",
          "psy", "psych", "glmmTMB", "ordinal", "irr", "irrICC", "plyr", "ICC"))'
      - name: Let rpy2 find R's shared libraries
        run: echo "LD_LIBRARY_PATH=$(R RHOME)/lib:$LD_LIBRARY_PATH" >> "$GITHUB_ENV"
      - run: pip install tox
      - run: tox -e live-r
        env:
          ICC_PORT_REQUIRE_R: 1,irr,irr_categories,irrICC,ICC

# R, rpy2 and every oracle that conda-forge has, for the tests against a running R:
#
#     micromamba create -f environment.yml
#
# These release series give the recorded answers. After raising one, run
# `python -m reference check`.
name: icc-port
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.13
  - pip
  - r-base=4.5
  - rpy2=3.6
  - r-glmmtmb=1.1.14
  - r-irr=0.84.1
  - r-lme4=2.0
  - r-nlme=3.1
  - r-ordinal=2025.12
  - r-performance=0.18
  - r-psych=2.6
  # The version that this glmmTMB was built with.
  - r-tmb=1.9.19

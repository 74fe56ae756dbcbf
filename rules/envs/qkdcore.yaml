# The software of the jobs under --sdm conda, in the versions that are tested. qkdcore itself is not installed
# here: a job must run the very code that was digested, so it loads the copy that planned it.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - clarabel==0.11.1
      - cvxpy==1.9.4
      - defusedxml==0.7.1
      - h5py==3.16.0
      - Jinja2==3.1.6
      - matplotlib==3.11.2
      - numpy==2.4.6
      - openpyxl==3.1.5
      - pydantic==2.14.4
      - python-flint==0.9.0
      - PyYAML==6.0.5
      - scipy==1.17.1
      - threadpoolctl==3.8.0
variables:
  QKDCORE_JOB_PYTHON: python

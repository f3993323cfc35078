# conda env create --file environment.yml, from the project's folder.
name: mvdensity
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      - --requirement requirements.txt
      - --editable .

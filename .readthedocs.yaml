version: 2
build:
  os: ubuntu-24.04
  tools:
    python: "3.12"
  # The API page imports the desktop viewer.
  apt_packages: [libegl1, libgl1, libxkbcommon0, libdbus-1-3]
sphinx:
  configuration: docs/conf.py
  fail_on_warning: true
python:
  install:
    - method: pip
      path: .
      extra_requirements: [docs]

# Build the sdist and every wheel on Linux, and run the tests with each wheel on its own system.
name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: |
            3.10
            3.13
      - run: make dist
      - uses: actions/upload-artifact@v6
        with:
          name: dist
          path: dist/

  test:
    needs: build
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, tag: manylinux2014_x86_64 }
          - { os: ubuntu-24.04-arm, tag: manylinux2014_aarch64 }
          - { os: windows-latest, tag: win_amd64 }
          - { os: macos-latest, tag: macosx_11_0_arm64 }
          - { os: macos-15-intel, tag: macosx_11_0_x86_64 }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - uses: actions/download-artifact@v7
        with:
          name: dist
          path: dist
      - name: Install the wheel, and put its package in place of the checkout's
        shell: bash
        env:
          TAG: ${{ matrix.tag }}
        run: |
          wheel=$(echo dist/*-"$TAG".whl)
          python -m pip install "${wheel}[test]"
          rm -r halm_cli
          python -m zipfile --extract "$wheel" .
      - run: python -m pytest -n auto --dist worksteal
        env:
          OPENBLAS_NUM_THREADS: "1"

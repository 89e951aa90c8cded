#!/usr/bin/env bash
# Install the Windows wheel under Wine, and run the tests there.
# Arguments: a Python with halm's `dist` extra, and then any for pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
host=$1
shift
if ! command -v wine > /dev/null; then
    echo "Error: Wine is not installed. On Debian or Ubuntu, run: sudo apt-get install wine wine64" >&2
    exit 1
fi
if ! command -v micromamba > /dev/null; then
    echo "Error: micromamba, which fetches Python for Windows, is not installed. See https://mamba.readthedocs.io" >&2
    exit 1
fi

windows=$PWD/build/windows
export WINEPREFIX=$windows/prefix WINEARCH=win64 WINEDEBUG=-all
# vcomp140 is OpenMP. With Wine 8's own, LibRaw leaves most rows black, so the one that rawpy ships is used.
export WINEDLLOVERRIDES="ucrtbase,vcomp140=n,b;mscoree,mshtml="
python=$WINEPREFIX/drive_c/python
in_wine() { wine "$@" < /dev/null 2>&1 | cat; }  # Under Wine, Python cannot start on a stream that is a file.

"$host" -m release.wheels "$windows/dist" --target windows-x86_64
wheel=$(echo "$windows"/dist/*.whl)

if [ ! "$windows/ready" -nt release/try_windows.sh ] || [ ! "$windows/ready" -nt pyproject.toml ]; then
    rm -rf "$WINEPREFIX"
    in_wine winecfg -v win10
    # ucrt is Microsoft's C library. NumPy needs functions of it that Wine 8 lacks.
    micromamba create --quiet --yes --prefix "$python" --platform win-64 --override-channels --channel conda-forge \
        python=3.11 ucrt
    rm -rf "${python:?}"/{bin,lib}  # Pure packages land there, as on Linux, and Wine would take lib for Lib.
    # pip reads "only on Windows" as false here, so the packages that are marked so are named.
    "$host" -m pip install --quiet --disable-pip-version-check --platform win_amd64 --python-version 3.11 \
        --only-binary :all: --target "$python/Lib/site-packages" "${wheel}[test]" pip colorama tzdata
    touch "$windows/ready"
fi

cp release/wine_clock.py "$python/Lib/site-packages/sitecustomize.py"
in_wine "$python/python.exe" -m pip install --quiet --disable-pip-version-check --no-warn-script-location \
    --no-index --no-deps --force-reinstall "Z:$wheel"

# The tests come from the sdist, and the package that they import from the wheel.
tests=$WINEPREFIX/drive_c/halm
rm -rf "$tests"
mkdir "$tests"
tar --extract --file "$windows"/dist/*.tar.gz --strip-components 1 --directory "$tests"
rm -r "$tests/halm_cli" "$tests"/*.egg-info
"$host" -m zipfile --extract "$wheel" "$tests"
cd "$tests"
in_wine "$python/python.exe" -m pytest -o faulthandler_timeout=600 -o faulthandler_exit_on_timeout=true "$@"

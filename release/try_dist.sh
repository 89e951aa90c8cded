#!/usr/bin/env bash
# Install what is in dist/ as users would, outside the checkout, and denoise with it. Arguments: the Pythons to try.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

try() {  # A Python, what to install, and the PATH to install it with.
    "$1" -m venv --clear env
    PATH=$3 env/bin/python -m pip install --quiet --disable-pip-version-check "$2"
    PATH=$3 env/bin/halm denoise "$root/sample_images/astronaut_noisy.png" out.png --json \
        --reference "$root/sample_images/astronaut_clean.png" > report.json
    env/bin/python - "$2" <<'PYTHON'
import json, platform, sys
report = json.load(open("report.json"))
assert report["backend"] == "native" and report["psnr"] > report["input_psnr"] + 9, report
print(f"Python {platform.python_version()}, {sys.argv[1].split('/')[-1]}: {report['psnr']:.2f} dB")
PYTHON
}

no_compiler=$work/env/bin
for python in "$@"; do
    try "$python" "$root"/dist/*manylinux*_"$(uname -m)".whl "$no_compiler"
done
try "${@: -1}" "$root"/dist/*.tar.gz "$no_compiler"  # So pip fetches Zig.
if [ -e "$root/.git" ]; then
    try "$1" "git+file://$root" "$PATH"
fi

#!/usr/bin/env bash
# Run the wheel for 64-bit ARM under qemu-user: the kernel's tests, the command, and a comparison with this machine.
# Argument: a Python with halm's `dist` extra.
set -euo pipefail
cd "$(dirname "$0")/.."
host=$1
if ! command -v apt-get > /dev/null; then
    echo "Error: This needs Debian or Ubuntu, whose Python for ARM it unpacks." >&2
    exit 1
fi
if ! command -v qemu-aarch64 > /dev/null; then
    echo "Error: qemu is not installed. Run: sudo apt-get install qemu-user" >&2
    exit 1
fi

arm=$PWD/build/arm
pip_install() {
    local version
    version=$(basename "$(readlink "$arm/root/usr/bin/python3")")
    "$host" -m pip install --quiet --disable-pip-version-check --only-binary :all: \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 --python-version "${version#python}" "$@"
}

"$host" -m release.wheels "$arm/dist" --target linux-aarch64
wheel=$(echo "$arm"/dist/*.whl)

if [ ! "$arm/ready" -nt pyproject.toml ]; then  # The distribution's Python for ARM is unpacked here, and not installed.
    rm -rf "$arm"/{apt,root,packages}
    mkdir -p "$arm"/apt/{lists,archives}/partial
    touch "$arm/apt/status"
    apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
         -o Dir::State="$arm/apt" -o Dir::State::status="$arm/apt/status" -o Dir::Cache="$arm/apt")
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends python3 libstdc++6
    for package in "$arm"/apt/archives/*.deb; do dpkg -x "$package" "$arm/root"; done
    pip_install --target "$arm/packages" "$wheel" pytest
    rm -r "$arm"/packages/halm_cli*
    touch "$arm/ready"
fi

rm -rf "$arm/run"
pip_install --target "$arm/run" --no-deps "$wheel"
cp -r pyproject.toml release sample_images tests "$arm/run"
on_arm() { (cd "$arm/run" && PYTHONPATH=$arm/packages qemu-aarch64 -L "$arm/root" "$arm/root/usr/bin/python3" "$@"); }
# qemu's usual processor has a matrix unit, on which NumPy gives false warnings. halm must show none of them.
on_arm -m halm_cli denoise sample_images/ball_noisy.png out.png --backend native 2>&1 | tee "$arm/summary.txt"
if grep --quiet Warning "$arm/summary.txt"; then exit 1; fi
export QEMU_CPU=neoverse-n1  # It has no such unit, so the tests can treat every warning as an error.
on_arm -m release.results write sample_images "$arm/results.npz"
"$host" -m release.results compare sample_images "$arm/results.npz"
on_arm -m pytest --quiet --noconftest tests/kernel/test_kernel.py tests/kernel/test_processor.py

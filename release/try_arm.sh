#!/usr/bin/env bash
# Build the kernel for 64-bit ARM, run halm with it under qemu-user, and compare the results with this machine's.
# It needs Debian or Ubuntu, with qemu-user and gcc-aarch64-linux-gnu. Argument: a Python with halm installed.
set -euo pipefail
cd "$(dirname "$0")/.."
arm=$PWD/build/arm

if [ ! -e "$arm/ready" ]; then  # The distribution's Python for ARM is unpacked here, and not installed.
    mkdir -p "$arm"/apt/{lists,archives}/partial
    touch "$arm/apt/status"
    apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
         -o Dir::State="$arm/apt" -o Dir::State::status="$arm/apt/status" -o Dir::Cache="$arm/apt")
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends python3 libpython3-dev libstdc++6
    for package in "$arm"/apt/archives/*.deb; do dpkg -x "$package" "$arm/root"; done
    version=$(basename "$arm"/root/usr/include/python3.*)
    "$1" -m pip install --quiet --disable-pip-version-check --target "$arm/packages" --only-binary :all: \
        --platform manylinux_2_28_aarch64 --python-version "${version#python}" numpy
    touch "$arm/ready"
fi

rm -rf "$arm/packages/halm_cli"
cp -r halm_cli release "$arm/packages"
rm -f "$arm"/packages/halm_cli/kernel/*.so
aarch64-linux-gnu-gcc -shared -fPIC -O3 -fno-math-errno -ffp-contract=fast -Wno-psabi \
    -I "$arm"/root/usr/include/python3.* -idirafter "$arm/root/usr/include" \
    halm_cli/kernel/*.c -o "$arm/packages/halm_cli/kernel/_native.abi3.so"
(cd "$arm/packages" && qemu-aarch64 -L "$arm/root" "$arm/root/usr/bin/python3" -m release.results write \
    "$OLDPWD/sample_images" "$arm/results.npz")
"$1" -m release.results compare sample_images "$arm/results.npz"

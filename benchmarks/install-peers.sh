#!/usr/bin/env bash
# Install the tools that Flowtile is compared with, and a profiler, on Debian 12 or 13. Running it again changes nothing.
#
#   benchmarks/install-peers.sh DIR
#   DIR/bin/python benchmarks/peers.py PEER JOB INPUT OUTPUT
set -euo pipefail

if [[ $# -ne 1 || $1 == -* ]]; then
    echo "usage: $0 DIR" >&2
    exit 2
fi
dir=$(realpath -m -- "$1")

# Pinned like the peers themselves, since pyflwdir and overflow are only as fast as their compiler.
numba=numba==0.68.1

missing=()
for package in python3-venv python3-gdal python3-numpy grass-core saga; do
    if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed ]]; then
        missing+=("$package")
    fi
done
if [[ ${#missing[@]} -gt 0 ]]; then
    apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600)
    [[ $EUID -eq 0 ]] || apt=(sudo "${apt[@]}")
    "${apt[@]}" update
    "${apt[@]}" install -y --no-install-recommends "${missing[@]}"
fi

# topotoolbox needs NumPy 2, which Debian 12's GDAL bindings cannot load, so this venv is isolated and uses rasterio.
[[ -x $dir/bin/pip ]] || /usr/bin/python3 -m venv "$dir"
"$dir/bin/python" -m pip install --quiet \
    pyflwdir==0.6.0 topotoolbox==0.0.12 whitebox-workflows==2.0.6 richdem2==2.4.3 rasterio==1.4.4 numpy==2.4.6 "$numba" \
    py-spy==0.4.4

# overflow needs the system's GDAL bindings, so it has a venv of its own, which peers.py switches to. It asks for
# NumPy 1.26, which has no build for Debian 13's Python: there it gets the system's NumPy, hence --no-deps.
[[ -x $dir/overflow/bin/pip ]] || /usr/bin/python3 -m venv --system-site-packages "$dir/overflow"
"$dir/overflow/bin/python" -m pip install --quiet --no-warn-conflicts \
    'numpy==1.26.4; python_version < "3.13"' "$numba" shapely==2.2.0 rich==15.0.0 click==8.5.1
"$dir/overflow/bin/python" -m pip install --quiet --no-deps overflow-hydro==0.5.0

echo "Peers installed in $dir"

#!/bin/sh
# Installs the Debian packages that the demo and the tests need, and those named, if any are missing.
set -eu
packages="qgis python3-qgis qgis-providers python3-numba python3-gdal gdal-bin python3-venv python-matplotlib-data
fonts-dejavu-core git $*"

if ! grep -Eqs '^ID(_LIKE)?=.*debian' /etc/os-release; then
    "${PYTHON:-python3}" -c 'import numba, osgeo.gdal, qgis.core' 2>/dev/null && exit 0
    echo "Install QGIS 3.22 or later with its Python bindings, GDAL's bindings, Numba and matplotlib." >&2
    echo "Then run make again with PYTHON set to the Python that QGIS uses." >&2
    exit 1
fi

missing=""
for package in $packages; do
    [ "$(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing="$missing $package"
done
[ -n "$missing" ] || exit 0
echo "Installing$missing"
as_root=""
[ "$(id -u)" = 0 ] || as_root=sudo
# An unreachable third-party source must not stop Debian's own packages.
$as_root apt-get update -qq || true
# shellcheck disable=SC2086
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null

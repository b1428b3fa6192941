#!/bin/sh
# Runs make with the arguments given, in a debootstrap folder of the Debian release, 12 or 13, that this machine does
# not run. With BACKPORTS=1 it is Debian 13 with the QGIS of its backports.
set -eu
[ "$(id -u)" = 0 ] || exec sudo -E "$0" "$@"
release=trixie
if grep -q '^VERSION_CODENAME=trixie' /etc/os-release; then release=bookworm; fi
[ -z "${BACKPORTS:-}" ] || release=trixie
root=${DEBIAN_ROOT:-/var/tmp/flowtile-$release${BACKPORTS:+-backports}}

if [ ! -e "$root/.ready" ]; then
    command -v debootstrap >/dev/null || { apt-get update -qq; apt-get install -y -qq debootstrap; }
    # shellcheck disable=SC2086
    debootstrap --variant=minbase --include=ca-certificates,make "$release" "$root" ${DEBIAN_MIRROR:-} >/dev/null
    touch "$root/.ready"
fi
# The folder reaches the package registries the way this machine does.
for file in /etc/resolv.conf /etc/hosts /etc/pip.conf; do
    [ ! -e $file ] || cp -L $file "$root$file"
done
cp -L /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/host-certificates.crt"
if [ -n "${BACKPORTS:-}" ]; then
    sed -n '1s/ trixie / trixie-backports /p' "$root/etc/apt/sources.list" >"$root/etc/apt/sources.list.d/backports.list"
    printf 'Package: src:qgis\nPin: release n=trixie-backports\nPin-Priority: 990\n' >"$root/etc/apt/preferences.d/qgis"
fi

mkdir -p "$root/checkout" "$root/reference"
find "$root/checkout" -mindepth 1 -maxdepth 1 ! -name .venv -exec rm -rf {} +
git ls-files -z --cached --others --exclude-standard | tar --null --ignore-failed-read -T - -c | tar -x -C "$root/checkout"
data=""
if [ -n "${FLOWTILE_REFERENCE_DATA:-}" ]; then
    cp -ru "$FLOWTILE_REFERENCE_DATA/." "$root/reference"
    data=/reference
fi

# The mounts live in a namespace of their own and vanish with it.
# shellcheck disable=SC2016
exec unshare --mount sh -ec '
    root=$1 data=$2
    shift 2
    mount -t proc proc "$root/proc"
    mount --rbind /dev "$root/dev"
    exec chroot "$root" env -i HOME=/root LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin PIP_CERT=/etc/ssl/host-certificates.crt \
        FLOWTILE_REFERENCE_DATA="$data" make -C /checkout "$@"' sh "$root" "$data" "$@"

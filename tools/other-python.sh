#!/bin/sh
# Runs pytest with the arguments given, in a Python other than the system's, which it sets up under /var/tmp.
#
#   other-python.sh oldest ...            The oldest Python, Numba, NumPy and GDAL that Flowtile claims
#   other-python.sh windows-numpy1 ...    Windows Python under Wine, as OSGeo4W had it before February 2026
#   other-python.sh windows-numpy2 ...    The same, as it has it since
set -eu
kind=$1
shift
root=${ENVIRONMENTS:-/var/tmp}/flowtile-$kind
wine=$(command -v wine64 || ls /usr/lib/wine/wine64 2>/dev/null || command -v wine || true)
testing="pytest pytest-timeout pytest-xdist hypothesis tifffile distributed"
export PIP_ROOT_USER_ACTION=ignore

lacks() {
    echo "This needs $1, which is not installed. $2" >&2
    exit 1
}

create() {
    folder=$1
    shift
    micromamba create -y -q -p "$root/$folder" -c conda-forge "$@" >/dev/null
}

set_up_oldest() {
    # That Numba still imports pkg_resources.
    create python python=3.9 numba=0.55 numpy=1.20 gdal=3.3 "setuptools<80" pip
    # shellcheck disable=SC2086
    "$root/python/bin/python" -m pip install -q "numpy==1.20.*" $testing
}

set_up_windows() {
    create python --platform win-64 python=3.12
    rm -rf "$root/python/lib"         # A stray twin of Lib.
    rm "$root/python/DLLs/_wmi.pyd"   # Wine 8 aborts in it.
    create installer python=3.12 pip
    # shellcheck disable=SC2086
    "$root/installer/bin/python" -m pip install -q --only-binary :all: --platform win_amd64 --no-compile \
        --upgrade --target "$root/python/Lib/site-packages" "$@" $testing colorama pip
    # Dask waits for Windows's coarse clock to read the same five times, which Wine's fine one never does.
    sed -i 's/^if WINDOWS and sys.version_info < (3, 13):/if False:/' "$root/python/Lib/site-packages/distributed/metrics.py"
    "$wine" wineboot -i </dev/null >/dev/null 2>&1
    "$wine" winecfg -v win10 </dev/null >/dev/null 2>&1
}

if [ "$kind" != oldest ]; then
    [ -n "$wine" ] || lacks "Wine for 64-bit programs" "On Debian: sudo apt install wine64"
    # NumPy 2 needs Microsoft's own ucrtbase, which conda brings.
    export WINEPREFIX="$root/wine" WINEDEBUG=-all LANG=C.UTF-8
    export WINEDLLOVERRIDES="mscoree,mshtml,winedbg.exe=;ucrtbase=n,b"
fi

recipe=$(sed "/^# In a folder of/q" "$0" | cksum) # This script, as far as it sets things up.
if [ "$(cat "$root/recipe" 2>/dev/null)" != "$recipe" ]; then
    command -v micromamba >/dev/null || lacks micromamba "See https://mamba.readthedocs.io."
    echo "Setting up $root"
    rm -rf "$root"
    # GDAL's makers publish no wheel. These two are other people's builds, for this test alone.
    case $kind in
    oldest) set_up_oldest ;;
    windows-numpy1) set_up_windows numpy==1.26.4 numba==0.61.2 hece-gdal==3.10.2 ;;
    windows-numpy2) set_up_windows "numpy>=2" numba==0.68.1 gdal-wheel==3.13.3 ;;
    *) echo "No environment is called $kind." >&2 && exit 2 ;;
    esac
    echo "$recipe" >"$root/recipe"
fi

# In a folder of the package's own name, since Wine makes no symbolic links.
rm -rf "$root/source"
mkdir -p "$root/source/flowtile"
git ls-files -z --cached --others --exclude-standard | tar --null --ignore-failed-read -T - -c | tar -x -C "$root/source/flowtile"
cd "$root/source/flowtile"

if [ "$kind" = oldest ]; then
    export PROJ_LIB="$root/python/share/proj" GDAL_DATA="$root/python/share/gdal" PATH="$root/python/bin:$PATH"
    exec python -m pytest "$@"
fi
[ -z "${FLOWTILE_REFERENCE_DATA:-}" ] || FLOWTILE_REFERENCE_DATA="Z:$FLOWTILE_REFERENCE_DATA"
# Python starts there only with a pipe for its output, which a stray console would hold open for ever.
{
    status=0
    "$wine" "$root/python/python.exe" -u -m pytest "$@" </dev/null || status=$?
    echo $status >"$root/status"
    "$(dirname "$wine")/wineserver" -k || true
} 2>&1 | cat
exit "$(cat "$root/status")"

# Shared by the scripts beside this file: where things are, and how to install what is missing.
# shellcheck shell=bash

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
CACHE=${TTKRIGING_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/ttkriging}
# QGIS is built for this Python, whichever one comes first on PATH.
SYSTEM_PYTHON=/usr/bin/python3
# Debian's default BLAS is the reference one, many times slower than OpenBLAS.
QGIS_PACKAGES=(qgis python3-qgis python3-gdal python3-numpy python3-scipy python3-matplotlib
    libopenblas0-pthread)
# The current QGIS, from conda-forge.
CURRENT_QGIS=$CACHE/conda/qgis-3.44
CURRENT_QGIS_PACKAGES=(qgis=3.44.7 scipy matplotlib-base pytest hypothesis)

fail() {
    echo "$(basename "$0"): $*" >&2
    exit 1
}

# usage: prints the comment at the top of the calling script.
usage() {
    sed -n '2,/^[^#]/s/^# \?//p' "$0"
    exit 0
}

# need_packages NAME...: installs those of the Debian packages that are missing.
need_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "No apt-get here; assuming the equivalents of these are installed: $*" >&2
        return
    fi
    local name missing=() elevate=()
    for name in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$name" 2>/dev/null) == installed* ]] ||
            missing+=("$name")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        command -v sudo >/dev/null || fail "as root, run: apt-get install ${missing[*]}"
        elevate=(sudo)
    fi
    echo "Installing Debian packages: ${missing[*]}" >&2
    # An unrelated source that is down should not stop us; a package that is missing will.
    "${elevate[@]}" apt-get update -qq >&2 || true
    "${elevate[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq \
        --no-install-recommends -o DPkg::Lock::Timeout=300 -o DPkg::Use-Pty=0 "${missing[@]}" >&2
}

# need_venv NAME [--system-site-packages] REQUIREMENT...: makes $CACHE/venvs/NAME, and brings it
# up to date when the requirements or the system's Python have changed.
need_venv() {
    local folder=$CACHE/venvs/$1 options=() wanted
    shift
    wanted="$("$SYSTEM_PYTHON" --version) $*"
    if [[ ${1:-} == --system-site-packages ]]; then
        options=("$1")
        shift
    fi
    mkdir -p "$CACHE/venvs"
    (
        flock 9
        [[ $(cat "$folder/installed" 2>/dev/null) != "$wanted" ]] || exit 0
        need_packages python3-venv ca-certificates
        echo "Installing into $folder: $*" >&2
        "$SYSTEM_PYTHON" -m venv "${options[@]}" "$folder"
        "$folder/bin/python" -m pip install --quiet --disable-pip-version-check "$@" >&2
        echo "$wanted" >"$folder/installed"
    ) 9>"$folder.lock"
}

# requirements GROUP...: prints what pyproject.toml lists under "project" (extras included) or
# under the dependency groups of those names.
requirements() {
    "$SYSTEM_PYTHON" - "$ROOT/pyproject.toml" "$@" <<'END'
import sys, tomllib
with open(sys.argv[1], "rb") as file:
    settings = tomllib.load(file)
project, groups = settings["project"], settings["dependency-groups"]
groups["project"] = sum(project["optional-dependencies"].values(), project["dependencies"])
print("\n".join(line for name in sys.argv[2:] for line in groups[name]))
END
}

# need_own_venv NAME: one of the project's three environments.
need_own_venv() {
    local wanted
    case $1 in
        qgis) wanted=--system-site-packages$'\n'$(requirements test) ;;
        newest) wanted=$(requirements project test newest) ;;
        checkers) wanted=$(requirements checkers) ;;
    esac
    mapfile -t wanted <<<"$wanted"
    need_venv "$1" "${wanted[@]}"
}

# need_current_qgis: makes $CURRENT_QGIS, anew if the list of packages has changed.
need_current_qgis() {
    local wanted=${CURRENT_QGIS_PACKAGES[*]}
    mkdir -p "${CURRENT_QGIS%/*}"
    (
        flock 9
        [[ $(cat "$CURRENT_QGIS/installed" 2>/dev/null) != "$wanted" ]] || exit 0
        echo "Installing into $CURRENT_QGIS: $wanted" >&2
        rm -rf "$CURRENT_QGIS"
        micromamba create --quiet --yes --prefix "$CURRENT_QGIS" --override-channels \
            --channel conda-forge "${CURRENT_QGIS_PACKAGES[@]}" >&2
        echo "$wanted" >"$CURRENT_QGIS/installed"
    ) 9>"$CURRENT_QGIS.lock"
}

# link_checkout: prints a folder in which this checkout is named ttkriging.
link_checkout() {
    local folder
    folder=$CACHE/checkouts/$(printf %s "$ROOT" | sha256sum | cut -c1-12)/path
    mkdir -p "$folder"
    [[ -L $folder/ttkriging ]] || ln -sfn "$ROOT" "$folder/ttkriging"
    echo "$folder"
}

# Sourced by the scripts beside it. Installs what is missing and rebuilds what is stale, in
# .build/, and logs on standard error only.

root=$(cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/.." && pwd)
work=$root/.build
venv=$work/venv

say() { echo "zakotfs: $*" >&2; }

# Prints the entries of a list file, without comments.
entries() { sed 's/#.*//' "$1" | xargs; }

install_debian_packages() {
    if ! command -v dpkg-query >/dev/null; then
        say "not a Debian system: assuming the equivalents of these are installed: $*"
        return
    fi
    local installed missing=() package as_root=()
    installed=$(dpkg-query -W -f '${db:Status-Status} ${Package}\n' "$@" 2>/dev/null || true)
    for package; do
        grep -qxF "installed $package" <<<"$installed" || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        if ! command -v sudo >/dev/null; then
            say "packages are missing and there is no sudo. As root, run: apt-get install ${missing[*]}"
            exit 2
        fi
        as_root=(sudo)
    fi
    say "installing Debian packages: ${missing[*]}"
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# GNU Radio serves /usr/bin/python3 only, so the venv is made from that one and sees its packages.
install_python_packages() {
    local list=$1 stamp
    stamp=$venv/$(basename "$list")
    cmp -s "$list" "$stamp" && return
    say "installing Python packages into $venv: $(entries "$list")"
    [[ -x $venv/bin/pip ]] || /usr/bin/python3 -m venv --system-site-packages "$venv"
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -r "$list"
    cp "$list" "$stamp"
}

# build FOLDER CMAKE_OPTION...
build() {
    local folder=$1 log=$1.log
    if [[ ! -f $folder/build.ninja ]]; then
        say "building the C++ kernels in $folder (a minute or two, once)"
        cmake -S "$root" -B "$folder" -G Ninja -DPython_EXECUTABLE=/usr/bin/python3 "${@:2}" \
            >"$log" 2>&1 || { cat "$log"; exit 2; }
    fi
    cmake --build "$folder" -j "$(nproc)" >"$log" 2>&1 || { cat "$log"; exit 2; }
    if grep -q Linking "$log"; then say "built the C++ kernels"; fi
}

# prepare SET...: each set names the lists scripts/packages/SET.debian and SET.pypi.
# ZAKOTFS_BUILD names a CMake build folder to use instead of our own, as ctest does.
prepare() {
    mkdir -p "$work"
    (
        flock 9
        # A venv and a CMake cache hold absolute paths, so a moved checkout starts afresh.
        if [[ -f $work/root && $(<"$work/root") != "$root" ]]; then rm -rf "$venv" "$work"/{cmake,sanitize}; fi
        echo "$root" >"$work/root"
        for set; do
            # shellcheck disable=SC2046
            install_debian_packages $(entries "$root/scripts/packages/$set.debian")
            install_python_packages "$root/scripts/packages/$set.pypi"
        done
        [[ ${ZAKOTFS_BUILD-} ]] || build "$work/cmake"
    ) 9>"$work/lock" >&2 </dev/null
    export PYTHONPATH=${ZAKOTFS_BUILD:-$work/cmake}/staged${PYTHONPATH:+:$PYTHONPATH}
    export GRC_BLOCKS_PATH=$root/grc${GRC_BLOCKS_PATH:+:$GRC_BLOCKS_PATH}
}

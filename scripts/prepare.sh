# Sourced by the scripts beside it. Installs what is missing and rebuilds what is stale, in
# .build/. Each step is a line on standard error, and its output goes to .build/last-step.log.

root=$(cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/.." && pwd)
work=$root/.build
venv=$work/venv

say() { echo "zakotfs: $*" >&2; }

# quietly COMMAND...: shows the command's output only if it fails.
quietly() {
    "$@" >"$work/last-step.log" 2>&1 </dev/null && return
    cat "$work/last-step.log" >&2
    say "this failed: $*"
    exit 2
}

step() {
    say "$1"
    quietly "${@:2}"
}

# Prints the entries of a list file, without comments. A list that does not exist has none.
entries() { [[ ! -f $1 ]] || sed 's/#.*//' "$1" | xargs; }

# Prints the entries, with each A|B as the first that apt can install.
resolve() {
    local entry name names=()
    for entry; do
        if [[ $entry == *"|"* ]]; then
            for name in ${entry//|/ }; do
                if [[ $(LC_ALL=C apt-cache policy "$name") == *"Candidate: "[0-9]* ]]; then
                    entry=$name
                    break
                fi
            done
        fi
        [[ $entry == *"|" ]] || names+=("${entry%%|*}")
    done
    echo "${names[*]}"
}

# install_system_packages SET...: each set may have a list scripts/packages/SET.debian.
install_system_packages() {
    local set entry name installed missing=() as_root=()
    if ! command -v dpkg-query >/dev/null; then
        [[ -d $venv ]] || say "this is not Debian or Ubuntu, so install these yourself: GNU Radio 3.10" \
            "and UHD with their Python modules; a C++20 compiler, CMake, Ninja and pkg-config; the" \
            "headers of Python, pybind11, FFTW, VOLK and Highway; and numpy, scipy, matplotlib, click," \
            "tqdm, PyYAML, threadpoolctl, cryptography and pyzmq. docs/install.md has more"
        return
    fi
    installed=$'\n'$(dpkg-query -W -f '${db:Status-Status} ${Package}\n')$'\n'
    for set; do
        for entry in $(entries "$root/scripts/packages/$set.debian"); do
            for name in ${entry//|/ }; do
                [[ $installed != *$'\n'"installed $name"$'\n'* ]] || continue 2
            done
            missing+=("$entry")
        done
    done
    [[ $(resolve "${missing[@]}") ]] || return 0
    if ((EUID != 0)); then
        if ! command -v sudo >/dev/null; then
            say "packages are missing and there is no sudo. As root, run:" \
                "apt-get install $(resolve "${missing[@]}")"
            exit 2
        fi
        as_root=(sudo)
    fi
    step "updating the list of system packages" "${as_root[@]}" apt-get update
    read -ra missing <<<"$(resolve "${missing[@]}")"
    step "installing ${#missing[@]} system packages for: $* (up to a few minutes)" \
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y --no-install-recommends "${missing[@]}"
}

# GNU Radio serves /usr/bin/python3 only, so the venv is made from that one and sees its packages.
# It also needs the numpy that it was built with, so that is held at the system's version.
install_python_packages() {
    local list=$root/scripts/packages/$1.pypi stamp=$venv/$1.installed
    [[ -f $list ]] && ! cmp -s "$list" "$stamp" || return 0
    [[ -x $venv/bin/pip ]] || quietly /usr/bin/python3 -m venv --system-site-packages "$venv"
    quietly /usr/bin/python3 -c 'import numpy, sys
print("numpy==" + numpy.__version__, file=open(sys.argv[1], "w"))' "$venv/constraints.txt"
    step "installing the Python packages of ${list#"$root/"}" "$venv/bin/python" -m pip install \
        --disable-pip-version-check -c "$venv/constraints.txt" -r "$list"
    cp "$list" "$stamp"
}

# build FOLDER CMAKE_OPTION...
build() {
    local folder=$1
    if [[ ! -f $folder/build.ninja ]]; then
        step "building the C++ kernels in ${folder#"$root/"} (a minute or two, once)" \
            cmake -S "$root" -B "$folder" -G Ninja -DPython_EXECUTABLE=/usr/bin/python3 "${@:2}"
    fi
    quietly cmake --build "$folder" -j "$(nproc)"
}

# prepare SET...: each set names the lists scripts/packages/SET.debian and SET.pypi.
# ZAKOTFS_BUILD names a CMake build folder to use instead of our own, as ctest does.
prepare() {
    mkdir -p "$work"
    (
        flock 9
        # A venv and a CMake cache hold absolute paths, so a moved checkout starts afresh.
        if [[ -f $work/root && $(<"$work/root") != "$root" ]]; then
            rm -rf "$venv" "$work"/{cmake,sanitize,deb,arm64}
        fi
        echo "$root" >"$work/root"
        install_system_packages "$@"
        for set; do install_python_packages "$set"; done
        [[ ${ZAKOTFS_BUILD-} ]] || build "$work/cmake"
    ) 9>"$work/lock" >&2
    export PYTHONPATH=${ZAKOTFS_BUILD:-$work/cmake}/staged${PYTHONPATH:+:$PYTHONPATH}
    export GRC_BLOCKS_PATH=$root/grc${GRC_BLOCKS_PATH:+:$GRC_BLOCKS_PATH}
}

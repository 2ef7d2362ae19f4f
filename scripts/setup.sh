#!/usr/bin/env bash
# Prepare a virtual environment that the package can be built in, on the best stack within reach:
#
#   root on Debian or Ubuntu   Open MPI, parallel HDF5, PETSc and SLEPc from apt
#   otherwise                  whatever the site's Python and MPI offer
#   no MPI at all              the mpich wheel
#
# Usage: [PYTHON=interpreter] setup.sh VENV. Naming an interpreter leaves apt alone.
set -euo pipefail

venv=$1
python=${PYTHON:-}
scripts=$(dirname "$0")

debian_packages=(
    gcc libc6-dev libopenblas0-pthread openmpi-bin strace
    python3-dev python3-venv python3-mpi4py python3-h5py python3-h5py-mpi python3-h5py-serial
    python3-petsc4py python3-petsc4py-real python3-slepc4py python3-slepc4py-real
)

say() { printf 'setup: %s\n' "$*" >&2; }
die() { say "$*"; exit 1; }
have() { command -v "$1" >/dev/null; }
succeeds() { "$1" -c "$2" 2>/dev/null; }
recent() { succeeds "$1" 'import sys; assert sys.version_info >= (3, 10)'; }
pip_install() { "$venv/bin/python" -m pip install --quiet --constraint "$venv/constraints.txt" "$@"; }

# Loads the MPI library without starting MPI, which a login node may forbid.
mpi_loads() {
    succeeds "$1" 'import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI'
}

install_debian_packages() {
    local package missing=()
    for package in "${debian_packages[@]}"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    say "installing ${missing[*]}"
    # One unreachable third-party source need not stop us: the install itself tells.
    apt-get update -qq || true
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" \
        >/dev/null || die "apt-get failed. To go on without it: make PYTHON=python3 setup"
}

# The first python3 on the PATH is often not the one that the MPI stack was built for. The
# system's own is a candidate only with the system's MPI, not with one loaded as a module.
choose_python() {
    local candidate
    if recent python3 && mpi_loads python3; then
        echo python3
    elif [[ $(command -v mpiexec) =~ ^(/usr)?/bin/ ]] && recent /usr/bin/python3 &&
        mpi_loads /usr/bin/python3; then
        echo /usr/bin/python3
    else
        for candidate in python3 python3.{14..10} /usr/bin/python3; do
            if recent "$candidate"; then
                echo "$candidate"
                return
            fi
        done
        die "no Python 3.10 or newer found. Load one, or name it: make PYTHON=/path/to/python3"
    fi
}

create_venv() {
    local options=()
    recent "$python" || die "$python is not a Python 3.10 or newer"
    if mpi_loads "$python"; then options+=(--system-site-packages); fi
    say "creating $venv from $(command -v "$python")"
    if succeeds "$python" 'import ensurepip'; then
        "$python" -m venv "${options[@]}" "$venv"
    else
        "$python" -m venv --without-pip "${options[@]}" "$venv" &&
            "$python" -m pip --python "$venv/bin/python" install --quiet --ignore-installed pip ||
            die "$python can neither make an environment with pip nor lend its own pip." \
                "Ask for the package python3-venv, or name another: make PYTHON=/path/to/python3"
    fi
}

install_mpi() {
    if mpi_loads "$venv/bin/python"; then
        return
    elif have mpicc; then
        say "building mpi4py with $(command -v mpicc); this takes a few minutes"
        # A cached build may belong to another MPI.
        pip_install --no-cache-dir --no-binary mpi4py mpi4py || {
            say "that failed; trying the mpi4py wheel"
            pip_install mpi4py
        }
    elif have mpiexec; then
        pip_install mpi4py
    else
        say "no MPI on the PATH, so using the mpich wheel, which suits a single machine."
        say "On a cluster, load the site's MPI module and run: make distclean setup"
        pip_install mpi4py mpich
    fi
    mpi_loads "$venv/bin/python" ||
        say "mpi4py cannot load an MPI library: jobs will run in one process. See docs/install.md"
}

if [[ -z $python && $EUID == 0 ]] && have apt-get; then
    install_debian_packages
    python=/usr/bin/python3
fi
if ! succeeds "$venv/bin/python" 'import pip'; then
    [[ -n $python ]] || python=$(choose_python)
    create_venv
fi
"$venv/bin/python" "$scripts/link_site.py" >"$venv/constraints.txt"
install_mpi

# The package is built in this environment, so that its kernels match the SciPy they will call.
say "installing the Python packages"
pip_install "setuptools>=64" wheel "Cython>=3.0" "scipy>=1.10"

have "${CC:-cc}" || have gcc ||
    say "no C compiler: the slower NumPy kernels will be used. Load one, then: make clean setup"
if ! succeeds "$venv/bin/python" 'import petsc4py, slepc4py' && have apt-get; then
    say "for the full stack, an administrator can run:"
    say "  apt-get install --no-install-recommends ${debian_packages[*]}"
    say "and you, afterwards: make distclean setup"
fi

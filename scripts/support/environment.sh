# shellcheck shell=bash
# Where the environment is and whether it is ready. Sourced by the scripts one folder up.

root=$(cd -P -- "$(dirname -- "${BASH_SOURCE[0]}")/../.." && pwd)
venv=${RMEP_VENV:-$root/.venv}
[[ $venv == /* ]] || venv=$PWD/$venv
export RMEP_VENV=$venv

# Present from before set-up's first change until after its last.
unfinished=$venv/setup.unfinished
# Three lines: the PETSc that was chosen, the project's folder, and the checksum of pyproject.toml.
record=$venv/setup.record

say() { printf '%s: %s\n' "${0##*/}" "$*" >&2; }

fail() {
    say "$@"
    exit 2
}

project_state() {
    printf '%s\n' "$root"
    cksum <"$root/pyproject.toml"
}

# An environment with no record was made by hand, and is taken as it is.
is_ready() {
    [[ -x $venv/bin/python && -x $venv/bin/rmep && ! -e $unfinished ]] || return 1
    [[ ! -e $record || $(tail -n +2 "$record") == "$(project_state)" ]]
}

set_up_on_first_use() {
    is_ready || "$root/scripts/setup"
}

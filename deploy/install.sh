#!/bin/sh
# Installs or upgrades sitepilot as a systemd service. It changes neither the site file nor stored data.
set -eu
umask 022

usage() {
    cat <<'END'
Usage: install.sh [--wheels FOLDER] [--prefix FOLDER] [--extras LIST] [--python PROGRAM]
       install.sh --download FOLDER [--extras LIST] [--python PROGRAM]

  --wheels FOLDER    install from this folder alone, with no network
  --download FOLDER  fill a new folder with the wheels and a copy of this installer, and install nothing
  --prefix FOLDER    put everything under FOLDER, and leave users and systemd alone
  --extras LIST      grades, cluster, or both with a comma between
  --python PROGRAM   Python 3.11 or later; default python3
END
}

refuse() {
    printf 'install.sh: %s\n' "$1" >&2
    exit "${2:-2}"
}

here=$(dirname "$(realpath "$0")")
wheels='' download='' prefix='' extras='' python=python3
while [ $# -gt 0 ]; do
    case $1 in
    -h | --help) usage && exit ;;
    --wheels | --download | --prefix | --extras | --python) [ -n "${2:-}" ] || refuse "$1 needs a value" ;;
    *) refuse "unknown option $1; see --help" ;;
    esac
    case $1 in
    --wheels) wheels=$(realpath -m -- "$2") ;;
    --download) download=$(realpath -m -- "$2") ;;
    --prefix) prefix=$(realpath -m -- "$2") ;;
    --extras) extras=$2 ;;
    --python) python=$2 ;;
    esac
    shift 2
done
prefix=${prefix%/}
home=$prefix/opt/sitepilot
site=$prefix/etc/sitepilot/site.toml
unit=$prefix/etc/systemd/system/sitepilot.service
command=$prefix/usr/local/bin/sitepilot

check_options() {
    case $prefix in *[!A-Za-z0-9_./+-]*) refuse "--prefix $prefix: may hold only letters, digits and _ . / + -" ;; esac
    case $extras in
    '' | grades | cluster | grades,cluster | cluster,grades) ;;
    *) refuse "--extras $extras: must be grades, cluster or grades,cluster" ;;
    esac
    [ -z "$download" ] || [ -z "$wheels$prefix" ] || refuse "--download cannot go with --wheels or --prefix"
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        refuse "$python is not Python 3.11 or later; name one with --python"
    # An environment that is active now may be gone when the service starts.
    python=$("$python" -c 'import os, sys; print(os.path.realpath(sys.executable))')
    "$python" -c 'import ensurepip' 2>/dev/null || refuse "$python lacks venv; on Debian, install python3-venv"
    if [ -z "$download$prefix" ]; then
        [ "$(id -u)" = 0 ] || refuse "run this as root, or try it out with --prefix"
        case $python in /home/* | /root/* | /tmp/*) refuse "the service cannot see $python; use the system's" ;; esac
    fi
}

# Sets $package to the source tree, or to the one sitepilot wheel in $wheels.
find_package() {
    package=$(dirname "$here")
    if [ -z "$wheels" ] && [ ! -f "$package/pyproject.toml" ]; then
        wheels=$here
    fi
    if [ -n "$wheels" ]; then
        set -- "$wheels"/sitepilot-*.whl
        [ $# = 1 ] && [ -f "$1" ] || refuse "$wheels must hold exactly one sitepilot wheel; make it with --download"
        package=$1
    fi
    package=$package${extras:+[$extras]}
}

# Runs pip in the environment $1, with the pinned versions. With a folder of wheels it sees nothing else.
pinned_pip() {
    environment=$1
    shift
    set -- "$@" --quiet --disable-pip-version-check --only-binary :all: --constraint "$here/constraints.txt"
    if [ -n "$wheels" ]; then
        PIP_CONFIG_FILE=/dev/null "$environment/bin/python" -I -m pip --isolated "$@" --no-index --find-links "$wheels"
    else
        "$environment/bin/python" -I -m pip "$@"
    fi
}

fill_folder() {
    [ ! -e "$download" ] || refuse "$download exists already; name a new folder"
    mkdir -p "$(dirname "$download")"
    draft=$(mktemp -d "$download.XXXXXX")
    "$python" -m venv "$draft/environment"
    pinned_pip "$draft/environment" wheel --wheel-dir "$draft/wheels" "$package" || refuse "the download failed" 1
    for file in install.sh constraints.txt sitepilot.service grafana-dashboard.json; do
        cp "$here/$file" "$draft/wheels/"
    done
    (cd "$draft/wheels" && sha256sum -- * >../SHA256SUMS && mv ../SHA256SUMS .)
    mv "$draft/wheels" "$download"
    echo "Copy $download to the plant's machine, and run install.sh in it as root${extras:+, with --extras $extras}."
}

# Builds the new version beside the one in use, which stays as it is if anything here fails.
build_release() {
    if [ -n "$wheels" ] && [ -f "$wheels/SHA256SUMS" ]; then
        (cd "$wheels" && sha256sum --check --quiet SHA256SUMS) || refuse "$wheels was not copied whole"
    fi
    mkdir -p "$home/releases"
    exec 9<"$home"
    flock -n 9 || refuse "another installer is at work in $home" 1
    draft=$(mktemp -d "$home/releases/$(date -u +%Y%m%dT%H%M%S)-XXXX")
    chmod 755 "$draft"
    "$python" -m venv "$draft"
    # pip also compiles the bytecode, which the service has no right to write.
    pinned_pip "$draft" install --compile "$package" || refuse "pip failed; nothing was changed" 1
    version=$("$draft/bin/sitepilot" --version) || refuse "the new version does not start; nothing was changed" 1
    if [ -f "$site" ] && ! "$draft/bin/sitepilot" check "$site" >/dev/null &&
        "$home/current/bin/sitepilot" check "$site" >/dev/null 2>&1; then
        refuse "the new version refuses $site; nothing was changed" 1
    fi
}

# Replaces the file $1 with stdin in one step, with the mode $2.
put() {
    mkdir -p "$(dirname "$1")"
    cat >"$1.new"
    chmod "$2" "$1.new"
    mv -f "$1.new" "$1"
}

write_files() {
    mkdir -p "$(dirname "$site")"
    sed -e "s|/opt/sitepilot|$prefix&|g" -e "s|/etc/sitepilot|$prefix&|g" "$here/sitepilot.service" | put "$unit" 644
    put "$home/grafana-dashboard.json" 644 <"$here/grafana-dashboard.json"
    put "$command" 755 <<END
#!/bin/sh
# Commands on the service's site file use the service's state folder.
for argument; do
    if [ "\$argument" -ef '$site' ]; then
        export STATE_DIRECTORY="\${STATE_DIRECTORY:-$prefix/var/lib/sitepilot}"
    fi
done
exec '$home/current/bin/sitepilot' "\$@"
END
}

make_user() {
    getent group sitepilot >/dev/null || groupadd --system sitepilot
    getent passwd sitepilot >/dev/null ||
        useradd --system --gid sitepilot --home-dir /var/lib/sitepilot --shell /usr/sbin/nologin sitepilot
    # systemd would make it too, but certificates and logins are put there before the first start.
    [ -d /var/lib/sitepilot ] || install -d -m 700 -o sitepilot -g sitepilot /var/lib/sitepilot
}

switch_release() {
    release=$draft draft=''
    sync -f "$release"
    if [ -L "$home/current" ]; then
        ln -sfn "$(readlink "$home/current")" "$home/previous"
    fi
    ln -sfn "$release" "$home/next"
    mv -fT "$home/next" "$home/current"
}

restart_service() {
    [ -d /run/systemd/system ] || return 0
    systemctl daemon-reload
    systemctl try-restart sitepilot.service ||
        refuse "$version is installed but did not start; see journalctl -u sitepilot. $home/previous is the old one" 1
}

remove_old_releases() {
    for old in "$home"/releases/*; do
        [ "$old" -ef "$home/current" ] || [ "$old" -ef "$home/previous" ] || rm -rf "$old"
    done
}

draft=''
trap '[ -z "$draft" ] || rm -rf "$draft"' EXIT
trap 'exit 1' HUP INT TERM
check_options
find_package
if [ -n "$download" ]; then
    fill_folder
    exit
fi
build_release
[ -n "$prefix" ] || make_user
write_files
switch_release
[ -n "$prefix" ] || restart_service
remove_old_releases
echo "Installed $version as $command."
[ -f "$site" ] || echo "Next: write $site (sitepilot init $(dirname "$site")), then systemctl enable --now sitepilot."

#!/usr/bin/env bash
# Gazebo 11: the installed one if there is one, otherwise that of a Debian 11 root in the cache.
#
#   gazebo11.sh setup          make that root if it is needed, and build the plugin
#   gazebo11.sh serve WORLD    run gzserver; the plugin's lines are its standard input and output
#
# MCMP_GAZEBO_CACHE moves the cache. Gazebo runs in mount and network namespaces of its own, so nothing
# stays mounted, it reaches no network, and several can run at once.
set -euo pipefail

script=$(realpath "${BASH_SOURCE[0]}")
source_file=$(dirname "$script")/lockstep_drive.cc
cache=${MCMP_GAZEBO_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/mcmp_ros/gazebo11}
root=$cache/bullseye
if command -v gzserver >/dev/null && pkg-config --atleast-version=11 gazebo 2>/dev/null; then root=; fi
plugin=$cache/lockstep_drive-$({ echo "${root:+bullseye}"; cat "$source_file"; } | sha256sum | cut -c1-12).so
PATH=$PATH:/usr/sbin:/sbin

fail() { echo "gazebo11.sh: $*" >&2; exit 1; }
as_root() { if ((EUID == 0)); then "$@"; else sudo "$@"; fi; }

debian_archive() {
  # shellcheck disable=SC2016  # apt expands the field
  apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages' | sed -n 1p
}

make_root() {
  command -v mmdebstrap >/dev/null || fail "Install Gazebo 11, or mmdebstrap and debian-archive-keyring."
  [[ $(debian_archive) ]] || as_root apt-get update -qq || true
  local archive=${MCMP_DEBIAN_ARCHIVE:-$(debian_archive)} draft
  [[ $archive ]] || fail "apt has no Debian source. Install Gazebo 11, or set MCMP_DEBIAN_ARCHIVE to a mirror's URL."
  echo "Making a Debian 11 root with Gazebo 11 in $root (2 GB, a few minutes, once)." >&2
  # The root gets its name only when it is whole.
  draft=$root.draft
  as_root rm -rf --one-file-system "$draft"
  as_root unshare --mount mmdebstrap --quiet --variant=apt --include=gazebo,libgazebo-dev,g++,pkg-config \
    --customize-hook='echo "127.0.0.1 localhost" > "$1/etc/hosts"' bullseye "$draft" "deb $archive bullseye main"
  as_root mv "$draft" "$root"
}

# isolated COMMAND FILE...: run a bash command in new namespaces, in a scratch folder with copies of the files.
isolated() {
  local user=()
  ((EUID == 0)) || user=(--map-root-user)
  exec unshare "${user[@]}" --mount --net bash "$script" enter "$@"
}

enter() {
  local command=$1 scratch=/mnt
  shift
  ip link set lo up
  ip address add 127.0.0.2/8 dev lo # Gazebo's resolver wants an address other than 127.0.0.1.
  if [[ $root ]]; then
    mount --rbind /dev "$root/dev"
    mount --rbind /proc "$root/proc"
  else
    scratch=$cache/scratch
  fi
  mount -t tmpfs tmpfs "$root$scratch"
  cp -- "$@" "$root$scratch"
  exec ${root:+chroot "$root"} env -i PATH=/usr/local/bin:/usr/bin:/bin HOME="$scratch" TMPDIR="$scratch" \
    bash -c "cd && $command"
}

case ${1:-} in
  setup)
    mkdir -p "$cache/scratch"
    exec 9>"$cache/lock"
    flock 9
    [[ -z $root || -d $root ]] || make_root
    if [[ ! -f $plugin ]]; then
      echo "Building the Gazebo 11 plugin." >&2
      # shellcheck disable=SC2016  # expanded inside the namespace
      (isolated 'g++ -std=c++17 -O1 -shared -fPIC ./*.cc -o plugin $(pkg-config --cflags --libs gazebo) >&2 &&
        cat plugin' "$source_file") >"$plugin.draft"
      mv "$plugin.draft" "$plugin"
    fi
    ;;
  serve)
    [[ -f $plugin ]] || fail "Gazebo 11 is not set up. Run: bash '$script' setup"
    # shellcheck disable=SC2016  # expanded inside the namespace
    isolated 'source "$(pkg-config --variable=prefix gazebo)/share/gazebo/setup.sh"
      mv ./*.so liblockstep_drive.so
      export GAZEBO_PLUGIN_PATH=$PWD GAZEBO_MODEL_DATABASE_URI= GAZEBO_MASTER_URI=http://127.0.0.1:11345
      export GAZEBO_IP=127.0.0.1 IGN_IP=127.0.0.1
      exec gzserver --verbose --seed 1 ./*.sdf 3>&1 1>&2' "$plugin" "${2:?Give the world, a .sdf file.}"
    ;;
  enter) enter "${@:2}" ;;
  *) fail "usage: gazebo11.sh setup | serve WORLD.sdf" ;;
esac

# shellcheck shell=bash
# Installs what a fresh Debian, Ubuntu or macOS machine lacks. Sourced from the repository's root
# by deploy/quickstart, tests/run and benches/run.

# Debian keeps nginx in /usr/sbin, and rustup keeps cargo under the home folder.
PATH="$PATH:/usr/sbin:${CARGO_HOME:-$HOME/.cargo}/bin"

has() { command -v "$1" >/dev/null; }

fail() {
  echo "error: $*" >&2
  exit 1
}

as_root() {
  if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

refresh_apt() {
  [ -n "${apt_is_fresh:-}" ] || as_root apt-get update -qq
  apt_is_fresh=1
}

# install_package DEBIAN_NAME HOMEBREW_NAME
install_package() {
  echo "Installing $1" >&2
  if has apt-get; then
    refresh_apt
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$1"
  elif has brew; then
    brew install "$2"
  else
    fail "found neither apt-get nor Homebrew: install $2, then run this again"
  fi
}

# need COMMAND [DEBIAN_NAME [HOMEBREW_NAME]]
need() {
  has "$1" || install_package "${2:-$1}" "${3:-$1}"
}

need_c_toolchain() {
  if [ "$(uname)" != Darwin ]; then
    { has cc && has c++ && has make; } || install_package build-essential "a C and C++ toolchain"
  elif ! xcode-select -p >/dev/null 2>&1; then
    xcode-select --install
    fail "finish installing Apple's command line tools, then run this again"
  fi
  need cmake
}

# is_at_least VERSION MINIMUM
is_at_least() {
  [ "$(printf '%s\n' "$1" "$2" | sort -V | head -n 1)" = "$2" ]
}

need_rust() {
  local minimum present
  minimum=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
  present=$(cargo --version 2>/dev/null | cut -d ' ' -f 2) || true
  if is_at_least "${present:-0}" "$minimum"; then return; fi

  if ! has rustup; then
    need curl
    [ -d /etc/ssl/certs ] || install_package ca-certificates ca-certificates
    curl --proto '=https' --tlsv1.2 -fsS https://sh.rustup.rs |
      sh -s -- -y --no-modify-path --profile minimal --default-toolchain "$minimum"
  fi
  # For this run only: the machine's default toolchain stays as it is.
  rustup toolchain install "$minimum" --profile minimal --no-self-update
  export RUSTUP_TOOLCHAIN="$minimum"
  PATH="$(dirname "$(rustup which cargo)"):$PATH"
}

need_build_tools() {
  need_c_toolchain
  need_rust
}

need_python() {
  local is_recent='import sys; sys.exit(sys.version_info < (3, 11))'
  python3 -c "$is_recent" 2>/dev/null || install_package python3 python
  hash -r
  python3 -c "$is_recent" || fail "Python 3.11 or newer must be first on PATH, as python3"
}

# built PROFILE_FOLDER: where cargo puts the binary
built() {
  echo "${CARGO_TARGET_DIR:-$PWD/target}/$1/chaperone"
}

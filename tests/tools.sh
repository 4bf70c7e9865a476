# shellcheck shell=bash
# Installs what the tests need besides Rust. Sourced by tests/run, after deploy/install.sh.

need_venv() {
  need_python
  if cmp -s tests/requirements.txt .venv/requirements.txt; then return; fi
  python3 -c 'import ensurepip' 2>/dev/null || install_package python3-venv python
  python3 -m venv .venv
  .venv/bin/pip install --quiet --disable-pip-version-check -r tests/requirements.txt
  cp tests/requirements.txt .venv/
}

# For the checks of the dashboard's JavaScript. Building Chaperone needs no Node.
need_node_modules() {
  need npm npm node
  if cmp -s package-lock.json node_modules/installed-lock.json; then return; fi
  npm ci --silent --ignore-scripts
  cp package-lock.json node_modules/installed-lock.json
}

# Where there is no Debian package of it, Playwright fetches its own.
need_chromium() {
  if has chromium; then return; fi
  if grep -qs '^ID=debian' /etc/os-release; then
    install_package chromium chromium
  else
    .venv/bin/playwright install --with-deps chromium
  fi
}

# Installing Debian's package would also start a Prometheus server, so it is only unpacked.
need_promtool() {
  PATH="$PATH:$PWD/target/prometheus/usr/bin"
  if has promtool; then return; fi
  has apt-get || { install_package prometheus prometheus && return; }
  refresh_apt
  mkdir -p target/prometheus
  (cd target/prometheus && apt-get download -qq prometheus && dpkg-deb --extract ./*.deb .)
  # Newer releases have it in a package of its own, which starts nothing.
  need promtool
}

# Debian's package would also make a database and serve it, unless it is told not to.
need_postgres() {
  if has initdb || compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null; then return; fi
  if ! has apt-get; then
    install_package postgresql postgresql@17
    PATH="$PATH:$(brew --prefix postgresql@17)/bin"
    return
  fi
  local setting=/etc/postgresql-common/createcluster.d/no-main-cluster.conf
  install_package postgresql-common postgresql
  as_root mkdir -p "$(dirname "$setting")"
  echo 'create_main_cluster = false' | as_root tee "$setting" >/dev/null
  install_package postgresql postgresql
  as_root rm "$setting"
}

need_test_tools() {
  need redis-server redis-server redis
  need curl
  need jq
  need faketime faketime libfaketime
  need_promtool
  need_postgres
  need shellcheck
  need_venv
  need_node_modules
  need_chromium
}

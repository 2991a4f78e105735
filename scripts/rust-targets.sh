# Finds a Rust for another target. Scripts include this file.
cache="${XDG_CACHE_HOME:-$HOME/.cache}/descent"
conda="$cache/rust-cross"
# A folder of its own, since the compiler may be another than the workspace's.
export CARGO_TARGET_DIR="$cache/cross"

# Whether the installed Rust has the standard library for a target, or rustup can add it.
has_target() {
  [ -d "$(rustc --print target-libdir --target "$1")" ] || rustup target add "$1" 2>/dev/null
}

# Switches to conda-forge's Rust, with a package that puts a folder in its `rustlib`.
use_conda() {
  if [ ! -d "$conda/lib/rustlib/$2" ]; then
    [ -d "$conda" ] && action=install || action=create
    micromamba "$action" --quiet --yes --prefix "$conda" --channel conda-forge rust=1.96.0 "$1"
  fi
  PATH="$conda/bin:$PATH"
}

use_target() {
  has_target "$1" || use_conda "rust-std-$1" "$1"
}

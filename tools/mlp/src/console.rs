//! Printing that cannot end a run. `println!` panics when its reader has left, as `head` does.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::sync::OnceLock;

use anyhow::{Result, bail};

static FAILURE: OnceLock<io::Error> = OnceLock::new();

pub fn say(line: impl Display) {
    if let Err(error) = writeln!(io::stdout(), "{line}")
        && error.kind() != ErrorKind::BrokenPipe
    {
        _ = FAILURE.set(error);
    }
}

pub fn complain(line: impl Display) {
    _ = writeln!(io::stderr(), "{line}");
}

/// Fails if something was lost that its reader still wanted.
pub fn finish() -> Result<()> {
    match FAILURE.get() {
        Some(error) => bail!("cannot print: {error}"),
        None => Ok(()),
    }
}

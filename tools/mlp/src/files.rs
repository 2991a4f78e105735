//! Reading the user's text and configs, and writing results whole.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use serde::de::DeserializeOwned;

use crate::console;

const MAX_CONFIG_MIB: u64 = 1;

pub struct Text {
    pub content: String,
    pub encoding: &'static Encoding,
}

/// Reads UTF-8, UTF-16 or Windows-1252, and turns every kind of line end into `\n`.
pub fn read_text(path: &Path, max_mib: u64) -> Result<Text> {
    let read = || -> Result<Text> {
        let file = File::open(path)?;
        let limit = max_mib << 20;
        let too_large = || format!("it is larger than the limit of {max_mib} MiB");
        ensure!(file.metadata()?.len() <= limit, too_large());
        let mut bytes = Vec::new();
        // A pipe has no length to check beforehand.
        ensure!(
            file.take(limit + 1).read_to_end(&mut bytes)? as u64 <= limit,
            too_large()
        );
        decode(&bytes)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

pub fn decode(bytes: &[u8]) -> Result<Text> {
    let (encoding, skip) = Encoding::for_bom(bytes).unwrap_or_else(|| match bytes {
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        _ if std::str::from_utf8(bytes).is_ok() => (UTF_8, 0),
        _ => (WINDOWS_1252, 0),
    });
    if encoding == WINDOWS_1252 {
        refuse_damaged_utf_8(bytes)?;
    }
    let Some(text) = encoding.decode_without_bom_handling_and_without_replacement(&bytes[skip..])
    else {
        bail!("it starts as {} text, but is damaged", encoding.name());
    };
    ensure!(
        !text.contains('\0'),
        "it is not a text file; save it as plain text in UTF-8"
    );
    let content = match text.contains('\r') {
        true => text.replace("\r\n", "\n").replace('\r', "\n"),
        false => text.into_owned(),
    };
    Ok(Text { content, encoding })
}

/// Windows-1252 has a letter for any byte, so it would garble UTF-8 that has one stray byte.
fn refuse_damaged_utf_8(bytes: &[u8]) -> Result<()> {
    let chunks = || bytes.utf8_chunks();
    let accented = chunks()
        .flat_map(|chunk| chunk.valid().chars())
        .filter(|c| !c.is_ascii())
        .count();
    let stray = chunks().filter(|chunk| !chunk.invalid().is_empty()).count();
    let line = chunks()
        .next()
        .map_or(0, |chunk| chunk.valid().matches('\n').count())
        + 1;
    ensure!(
        accented < stray,
        "it is UTF-8, but line {line} has a byte that is not"
    );
    Ok(())
}

/// Parses an argument that is JSON itself, or the name of a JSON or TOML file.
pub fn read_config<T: DeserializeOwned>(argument: &str) -> Result<T> {
    if argument.trim_start().starts_with('{') {
        return serde_json::from_str(argument).context("the JSON argument is not valid");
    }
    let path = Path::new(argument);
    let Text {
        content: text,
        encoding,
    } = read_text(path, MAX_CONFIG_MIB)?;
    if encoding == WINDOWS_1252 {
        console::complain(format!(
            "note: {argument} is not UTF-8, and is read as Windows-1252"
        ));
    }
    let parsed = if has_extension(path, "toml") {
        toml::from_str(&text).map_err(|error| {
            let line = text[..error.span().map_or(0, |span| span.start)]
                .matches('\n')
                .count()
                + 1;
            anyhow::anyhow!("{} at line {line}", error.message().trim_end())
        })
    } else {
        serde_json::from_str(&text).map_err(anyhow::Error::from)
    };
    parsed.with_context(|| format!("{argument} is not valid"))
}

pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension()
        .is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

/// Replaces the file in one move, so that an interruption leaves the old one or the new one.
pub fn write(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    // Two threads may write the same file.
    static WRITES: AtomicU64 = AtomicU64::new(0);
    let (mut partial, number) = (
        path.as_os_str().to_owned(),
        WRITES.fetch_add(1, Ordering::Relaxed),
    );
    partial.push(format!(".{}-{number}.partial", std::process::id()));
    let write = || {
        let mut file = File::create(&partial)?;
        file.write_all(content.as_ref())?;
        file.sync_all()?;
        fs::rename(&partial, path)
    };
    write()
        .inspect_err(|_| _ = fs::remove_file(&partial))
        .with_context(|| format!("cannot write {}", path.display()))
}

pub fn create_folder(path: &Path) -> Result<()> {
    fs::create_dir_all(path).with_context(|| format!("cannot create {}", path.display()))
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

//! Fetches gzipped files into a cache, and keeps only what has the right checksum.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use flate2::read::GzDecoder;
use indicatif::{ProgressBar, ProgressStyle};
use sha2::{Digest, Sha256};
use ureq::tls::TlsConfig;

use super::proxy;
use crate::files;

/// For each of finding the server, connecting and its first answer.
const PATIENCE: Duration = Duration::from_secs(15);
/// The body may take this many times as long: five minutes.
const BODY_PATIENCE: u32 = 20;
/// Compressed or not.
const MAX_BYTES: u64 = 64 << 20;

#[derive(Clone, Copy)]
pub struct Download<'a> {
    /// Without `.gz`.
    pub name: &'a str,
    /// Of the decompressed bytes, so that any mirror's compression will do.
    pub sha_256: &'a str,
}

pub struct Mirror {
    url: String,
    patience: Duration,
    /// Looks up the variables that name a proxy.
    variable: fn(&str) -> Option<String>,
}

impl Mirror {
    pub fn new(url: String) -> Self {
        Self {
            url,
            patience: PATIENCE,
            variable: |name| std::env::var(name).ok(),
        }
    }

    /// Makes sure that `folder` holds the file, intact.
    pub fn provide(&self, file: Download<'_>, folder: &Path) -> Result<()> {
        let name = format!("{}.gz", file.name);
        let path = folder.join(&name);
        if std::fs::read(&path).is_ok_and(|cached| verify(&cached, file.sha_256).is_ok()) {
            return Ok(());
        }
        let url = format!("{}/{name}", self.url.trim_end_matches('/'));
        let bytes = self.fetch(&url, name).context(url.clone())?;
        verify(&bytes, file.sha_256).context(url)?;
        files::create_folder(folder)?;
        files::write(&path, bytes)
    }

    fn fetch(&self, url: &str, name: String) -> Result<Vec<u8>> {
        // It lacks post-quantum key exchange, which public data with a known checksum can do without.
        #[allow(deprecated)]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let config = ureq::Agent::config_builder()
            .tls_config(
                TlsConfig::builder()
                    .unversioned_rustls_crypto_provider(provider)
                    .build(),
            )
            .proxy(proxy::for_url(url, self.variable)?)
            .timeout_resolve(Some(self.patience))
            .timeout_connect(Some(self.patience))
            .timeout_recv_response(Some(self.patience))
            .timeout_recv_body(Some(self.patience * BODY_PATIENCE));
        let body = config.build().new_agent().get(url).call()?.into_body();

        let progress = ProgressBar::new(body.content_length().unwrap_or(0))
            .with_style(ProgressStyle::with_template(
                "{msg} {wide_bar} {bytes}/{total_bytes}",
            )?)
            .with_message(name);
        let mut bytes = Vec::new();
        progress
            .wrap_read(body.into_reader().take(MAX_BYTES))
            .read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}

fn verify(gzipped: &[u8], sha_256: &str) -> Result<()> {
    let mut bytes = Vec::new();
    GzDecoder::new(gzipped)
        .take(MAX_BYTES)
        .read_to_end(&mut bytes)
        .context("it is not a whole gzip file")?;
    let found = files::hex(&Sha256::digest(&bytes));
    ensure!(
        found == sha_256,
        "its SHA-256 checksum is {found}, not {sha_256}"
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, Write};
    use std::net::TcpListener;

    use flate2::{Compression, read::GzEncoder};
    use rstest::rstest;
    use tempfile::TempDir;

    use super::*;

    /// The test vector of FIPS 180.
    const ABC: Download<'_> = Download {
        name: "abc",
        sha_256: "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",
    };

    fn gzip(text: &str) -> Vec<u8> {
        let mut bytes = Vec::new();
        GzEncoder::new(text.as_bytes(), Compression::fast())
            .read_to_end(&mut bytes)
            .unwrap();
        bytes
    }

    fn response(status: u32, length: usize, body: &[u8]) -> Vec<u8> {
        [
            format!("HTTP/1.1 {status} X\r\nContent-Length: {length}\r\n\r\n").as_bytes(),
            body,
        ]
        .concat()
    }

    fn whole(text: &str) -> Vec<u8> {
        response(200, gzip(text).len(), &gzip(text))
    }

    /// Answers one request. If it `stalls`, it then waits for the client to hang up.
    fn serve_once(answer: Vec<u8>, stalls: bool) -> Mirror {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        std::thread::spawn(move || {
            let (mut stream, _) = listener.accept().unwrap();
            BufReader::new(&stream)
                .lines()
                .find(|line| line.as_ref().unwrap().is_empty());
            stream.write_all(&answer).unwrap();
            if stalls {
                _ = stream.read(&mut [0]);
            }
        });
        let patience = if stalls {
            Duration::from_millis(50)
        } else {
            PATIENCE
        };
        Mirror {
            url,
            patience,
            variable: |_| None,
        }
    }

    #[test]
    fn a_file_is_fetched_once_and_again_if_it_is_damaged() {
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("abc.gz");
        for _ in 0..2 {
            let mirror = serve_once(whole("abc"), false);
            mirror.provide(ABC, folder.path()).unwrap();
            mirror.provide(ABC, folder.path()).unwrap();
            assert_eq!(std::fs::read(&path).unwrap(), gzip("abc"));
            std::fs::write(&path, gzip("abd")).unwrap();
        }
    }

    #[rstest]
    #[case(whole("abd"), false, "SHA-256")]
    #[case(response(200, 6, b"<html>"), false, "not a whole gzip file")]
    #[case(response(404, 0, b""), false, "404")]
    #[case(response(200, 99, &gzip("abc")), false, "disconnected")]
    #[case(Vec::new(), true, "timeout")]
    #[case(response(200, 99, b"a"), true, "timeout")]
    fn a_broken_download_is_never_kept(
        #[case] answer: Vec<u8>,
        #[case] stalls: bool,
        #[case] cause: &str,
    ) {
        let folder = TempDir::new().unwrap();
        let error = serve_once(answer, stalls)
            .provide(ABC, folder.path())
            .unwrap_err();
        assert!(format!("{error:#}").contains(cause), "{error:#}");
        assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 0);
    }
}

use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Output};

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::Value;
use tempfile::TempDir;

pub const TINY: &str = "--dataset mnist --data-dir mnist";

/// An empty folder to run the binary in.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// A folder whose `mnist/` holds 200 and 50 small images, each with the pixel of its label lit.
    pub fn with_tiny_mnist() -> Self {
        let folder = Self::new();
        fs::create_dir(folder.path("mnist")).unwrap();
        for (split, count) in [("train", 200), ("t10k", 50)] {
            let labels: Vec<u8> = (0..count).map(|i| (i * 7 % 10) as u8).collect();
            let lit = |&label: &u8| (0..16).map(move |i| if i == label { 255 } else { i });
            let images: Vec<u8> = labels.iter().flat_map(lit).collect();
            folder.write(
                &format!("mnist/{split}-labels-idx1-ubyte"),
                idx(&[count], &labels),
            );
            folder.write(
                &format!("mnist/{split}-images-idx3-ubyte"),
                idx(&[count, 4, 4], &images),
            );
        }
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    /// As the only checkpoint of a run that saves at every step.
    pub fn write_checkpoint(&self, step: u32, content: &[u8]) {
        let folder = "results/checkpoints";
        fs::create_dir_all(self.path(folder)).unwrap();
        self.write(
            &format!("{folder}/checkpoint-{step:06}-step-{step}.descent"),
            content,
        );
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_slice(&self.read(name)).unwrap()
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_descent-mlp"));
        command
            .current_dir(self.0.path())
            .args(arguments.split_whitespace());
        // No test may reach the real download site, or the user's cache.
        command
            .env("DESCENT_MNIST_URL", "http://127.0.0.1:0")
            .env("DESCENT_CACHE_DIR", self.path("cache"));
        command
            .env("NO_PROXY", "127.0.0.1")
            .env("no_proxy", "127.0.0.1");
        command
    }

    /// Returns what the command printed.
    #[track_caller]
    pub fn run(&self, arguments: &str) -> String {
        let Output {
            status,
            stdout,
            stderr,
        } = self.command(arguments).output().unwrap();
        assert!(status.success(), "{}", String::from_utf8_lossy(&stderr));
        String::from_utf8(stdout).unwrap()
    }

    /// Returns the command's error, which must be one line.
    #[track_caller]
    pub fn refusal(&self, arguments: &str) -> String {
        let Output { status, stderr, .. } = self.command(arguments).output().unwrap();
        let message = String::from_utf8(stderr).unwrap();
        assert_eq!(
            (status.code(), message.lines().count()),
            (Some(1), 1),
            "{message}"
        );
        message
    }
}

pub fn idx(dims: &[u32], bytes: &[u8]) -> Vec<u8> {
    let header = [0x800 + dims.len() as u32]
        .into_iter()
        .chain(dims.iter().copied());
    header
        .flat_map(u32::to_be_bytes)
        .chain(bytes.iter().copied())
        .collect()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// One field of every epoch of every run.
pub fn figures(results: &Value, field: &str) -> Vec<Vec<f64>> {
    let of_run = |run: &Value| {
        let epochs = run["epochs"].as_array().unwrap();
        epochs
            .iter()
            .map(|epoch| epoch[field].as_f64().unwrap())
            .collect()
    };
    results["runs"]
        .as_array()
        .unwrap()
        .iter()
        .map(of_run)
        .collect()
}

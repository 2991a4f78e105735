//! MNIST in its IDX files: the embedded sample, a folder, or a download.

use std::fs::File;
use std::io::{BufRead, BufReader, ErrorKind, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use flate2::bufread::MultiGzDecoder;

use super::download::{Download, Mirror};
use super::{Dataset, Examples, Inputs};
use crate::book;

const CREDIT: &str = "MNIST: Yann LeCun, Corinna Cortes and Christopher Burges, CC BY-SA 3.0";
const DIGITS: usize = 10;
/// Forty times MNIST's training images.
const MAX_FILE_BYTES: u64 = 2 << 30;

const FILES: [&str; 4] = [
    "train-images-idx3-ubyte",
    "train-labels-idx1-ubyte",
    "t10k-images-idx3-ubyte",
    "t10k-labels-idx1-ubyte",
];

/// Of each of the [`FILES`], decompressed.
const SHA_256: [&str; 4] = [
    "ba891046e6505d7aadcbbe25680a0738ad16aec93bde7f9b65e87a2fc25776db",
    "65a50cbbf4e906d70832878ad85ccda5333a97f0f4c3dd2ef09a8a9eef7101c5",
    "0fa7898d509279e482958e8ce81c8e77db3f2f8254e26661ceb7762c4d494ce7",
    "ff7bcfd416de33731a308c3f266cc351222c34898ecbeaf847f06e48f7ec33f2",
];
/// The [`Dataset::fingerprint`] of those four files.
const FINGERPRINT: &str = "e2e5c595b89477559bfa5c7f63d89dd539f71490f216a1d658d021d7478460ad";
const URL: &str = "https://storage.googleapis.com/cvdf-datasets/mnist";

const SAMPLE: [&[u8]; 4] = [
    include_bytes!("../../data/mnist-sample/train-images-idx3-ubyte.gz"),
    include_bytes!("../../data/mnist-sample/train-labels-idx1-ubyte.gz"),
    include_bytes!("../../data/mnist-sample/t10k-images-idx3-ubyte.gz"),
    include_bytes!("../../data/mnist-sample/t10k-labels-idx1-ubyte.gz"),
];

/// Scales by the mean and the standard deviation of the training images.
pub(super) fn standardize(pixel: u8) -> f32 {
    (f32::from(pixel) - 255.0 * 0.1307) * (1.0 / (255.0 * 0.3081))
}

pub fn sample() -> Result<Dataset> {
    assemble("MNIST sample (not the full set)", |file, rank| {
        Idx::read(FILES[file].to_owned(), SAMPLE[file], rank)
    })
}

/// Downloads what the user's cache folder lacks.
pub fn from_cache() -> Result<Dataset> {
    const HINT: &str =
        "cannot download MNIST (offline, give a folder with its four files as --data-dir)";
    let cache = std::env::var_os("DESCENT_CACHE_DIR").map(PathBuf::from);
    let cache = cache.or_else(|| Some(dirs::cache_dir()?.join("descent")));
    let folder = cache
        .context("there is no cache folder")
        .context(HINT)?
        .join("mnist");
    let mirror = Mirror::new(std::env::var("DESCENT_MNIST_URL").unwrap_or_else(|_| URL.to_owned()));
    for (name, sha_256) in FILES.into_iter().zip(SHA_256) {
        mirror
            .provide(Download { name, sha_256 }, &folder)
            .context(HINT)?;
    }
    from_folder(&folder)
}

pub fn from_folder(folder: &Path) -> Result<Dataset> {
    let mut data = assemble("MNIST", |file, rank| {
        let path = find(folder, FILES[file])?;
        let name = path.display().to_string();
        let file = File::open(&path).with_context(|| format!("cannot open {name}"))?;
        Idx::read(name, BufReader::new(file), rank)
    })?;
    if data.fingerprint() == FINGERPRINT {
        data.book = Some(&book::MNIST);
    } else {
        data.title = "Images in MNIST's format (not MNIST itself)".to_owned();
        data.notes.clear();
    }
    Ok(data)
}

fn find(folder: &Path, name: &str) -> Result<PathBuf> {
    // Some archivers unpack the files with a dot in the name.
    [
        name.to_owned(),
        format!("{name}.gz"),
        name.replace("-idx", ".idx"),
    ]
    .iter()
    .map(|name| folder.join(name))
    .find(|path| path.is_file())
    .ok_or_else(|| {
        anyhow!(
            "{} is missing, with or without .gz",
            folder.join(name).display()
        )
    })
}

fn assemble(title: &str, read: impl Fn(usize, usize) -> Result<Idx>) -> Result<Dataset> {
    let (train_images, train_labels) = (read(0, 3)?, read(1, 1)?);
    let (test_images, test_labels) = (read(2, 3)?, read(3, 1)?);
    ensure!(
        train_images.dims[1..] == test_images.dims[1..],
        "the images in {} and {} differ in size",
        train_images.name,
        test_images.name
    );
    Ok(Dataset {
        title: title.to_owned(),
        notes: vec![CREDIT.to_owned()],
        warnings: Vec::new(),
        is_users: false,
        layout: None,
        batch_size: book::BATCH_SIZE,
        book: None,
        classes: DIGITS,
        train: examples(train_images, train_labels)?,
        test: examples(test_images, test_labels)?,
    })
}

fn examples(images: Idx, labels: Idx) -> Result<Examples> {
    ensure!(
        images.dims[0] == labels.dims[0],
        "{} has {} images, but {} has {} labels",
        images.name,
        images.dims[0],
        labels.name,
        labels.dims[0]
    );
    if let Some(label) = labels
        .bytes
        .iter()
        .find(|&&label| usize::from(label) >= DIGITS)
    {
        bail!(
            "{} has the label {label}, which is not a digit",
            labels.name
        );
    }
    Ok(Examples {
        width: images.dims[1] * images.dims[2],
        inputs: Inputs::Pixels(images.bytes),
        labels: labels.bytes.into_iter().map(u16::from).collect(),
    })
}

/// An IDX array of bytes.
struct Idx {
    name: String,
    dims: Vec<usize>,
    bytes: Vec<u8>,
}

impl Idx {
    fn read(name: String, mut file: impl BufRead, rank: usize) -> Result<Self> {
        // The content decides: browsers unpack downloads and keep the name.
        let parsed = match file.fill_buf() {
            Ok([0x1f, 0x8b, ..]) => parse(MultiGzDecoder::new(file), rank),
            _ => parse(file, rank),
        };
        match parsed {
            Ok((dims, bytes)) => Ok(Self { name, dims, bytes }),
            Err(error) => match error.downcast_ref::<std::io::Error>() {
                Some(cause) if cause.kind() == ErrorKind::UnexpectedEof => {
                    bail!("{name} is truncated")
                }
                _ => Err(error.context(format!("cannot read {name}"))),
            },
        }
    }
}

fn parse(mut file: impl Read, rank: usize) -> Result<(Vec<usize>, Vec<u8>)> {
    let mut word = || -> std::io::Result<usize> {
        let mut bytes = [0; 4];
        file.read_exact(&mut bytes)?;
        Ok(u32::from_be_bytes(bytes) as usize)
    };
    let content = if rank == 1 { "labels" } else { "images" };
    ensure!(
        word()? == 0x800 + rank,
        "it is not an IDX file of {content}"
    );
    let dims = (0..rank).map(|_| word()).collect::<Result<Vec<_>, _>>()?;
    let size = dims
        .iter()
        .fold(1_u64, |size, &dim| size.saturating_mul(dim as u64));
    ensure!(size > 0, "it holds no {content}");
    ensure!(
        size <= MAX_FILE_BYTES,
        "its header declares {dims:?} bytes, over the limit of 2 GiB"
    );

    let mut bytes = Vec::new();
    // Asking for one byte more reaches the end, where gzip verifies its checksum.
    let found = file.take(size + 1).read_to_end(&mut bytes)? as u64;
    ensure!(found >= size, "it is truncated: {found} of {size} bytes");
    ensure!(found == size, "it is longer than its header says");
    Ok((dims, bytes))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sample_is_balanced() {
        let sample = sample().unwrap();
        for (examples, each) in [(&sample.train, 1000), (&sample.test, 200)] {
            assert_eq!((examples.width, examples.len()), (784, 10 * each));
            for digit in 0..10 {
                assert_eq!(
                    examples.labels.iter().filter(|&&l| l == digit).count(),
                    each
                );
            }
        }
    }
}

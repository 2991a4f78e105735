//! The file: a header with a length and a checksum for each section, then the sections.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::Path;

use burn::tensor::Bytes;
use bytemuck::{cast_slice, cast_slice_mut};

use crate::ErrorKind;
use crate::error::{Result, malformed};

const MAGIC: &[u8; 8] = b"DESCENT\0";
const FORMAT: u32 = 1;
const SECTIONS: usize = 5;
const HEADER_LEN: usize = MAGIC.len() + 4 + 8 + SECTIONS * (8 + 4) + 4;

#[derive(Clone, Copy)]
pub(crate) enum Section {
    Model,
    Optimizer,
    Scheduler,
    Signatures,
    Extra,
}

const SECTION_NAMES: [&str; SECTIONS] = [
    "model",
    "optimizer",
    "scheduler",
    "optimizer signatures",
    "extra value",
];

#[derive(Clone, Copy, Default)]
struct Extent {
    len: u64,
    checksum: u32,
}

/// Writes the sections, in the order of [`Section`], and waits until they are on the disk.
pub(crate) fn write(path: &Path, step: u64, sections: [&mut dyn Read; SECTIONS]) -> Result<()> {
    let mut file = File::create_new(path)?;
    file.seek(SeekFrom::Start(HEADER_LEN as u64))?;
    let mut header = [MAGIC.as_slice(), &FORMAT.to_le_bytes(), &step.to_le_bytes()].concat();
    for section in sections {
        let mut section = BufReader::with_capacity(1 << 18, section);
        let (mut len, mut hasher) = (0_u64, crc32fast::Hasher::new());
        while let chunk @ [_, ..] = section.fill_buf()? {
            file.write_all(chunk)?;
            hasher.update(chunk);
            let count = chunk.len();
            section.consume(count);
            len += count as u64;
        }
        header.extend(len.to_le_bytes());
        header.extend(hasher.finalize().to_le_bytes());
    }
    header.extend(crc32fast::hash(&header).to_le_bytes());
    file.rewind()?;
    file.write_all(&header)?;
    Ok(file.sync_all()?)
}

/// An open file whose header is intact and agrees with its length.
pub(crate) struct Container {
    file: File,
    pub step: u64,
    extents: [Extent; SECTIONS],
}

impl Container {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path)?;
        let found = file.metadata()?.len();
        let mut header = Vec::new();
        (&file).take(HEADER_LEN as u64).read_to_end(&mut header)?;
        if !header.iter().zip(MAGIC).all(|(a, b)| a == b) {
            return Err(ErrorKind::NotACheckpoint);
        }

        let mut rest = header.get(MAGIC.len()..).unwrap_or_default();
        let short = || ErrorKind::Truncated {
            expected: HEADER_LEN as u64,
            found,
        };
        let mut number = |width: usize| -> Result<u64> {
            let bytes = rest.split_off(..width).ok_or_else(short)?;
            Ok(bytes
                .iter()
                .rev()
                .fold(0, |value, &byte| value << 8 | u64::from(byte)))
        };
        // First, because a later format may lay out the rest differently.
        let format = number(4)? as u32;
        if format > FORMAT {
            return Err(ErrorKind::NewerFormat {
                found: format,
                supported: FORMAT,
            });
        }
        let step = number(8)?;
        let mut extents = [Extent::default(); SECTIONS];
        for extent in &mut extents {
            (extent.len, extent.checksum) = (number(8)?, number(4)? as u32);
        }
        if number(4)? as u32 != crc32fast::hash(&header[..HEADER_LEN - 4]) {
            return Err(ErrorKind::ChecksumMismatch { section: "header" });
        }

        let expected = end_of(&extents);
        if found < expected {
            return Err(ErrorKind::Truncated { expected, found });
        }
        if found > expected {
            return Err(malformed(format!(
                "{} bytes follow its end",
                found - expected
            )));
        }
        Ok(Self {
            file,
            step,
            extents,
        })
    }

    /// The section's bytes, once their checksum matches. Its parts can be taken without a copy.
    pub fn read(&mut self, section: Section) -> Result<Bytes> {
        self.read_to_edit(section).map(Buffer::into_bytes)
    }

    pub fn read_to_edit(&mut self, section: Section) -> Result<Buffer> {
        let index = section as usize;
        let Extent { len, checksum } = self.extents[index];
        let len = usize::try_from(len).map_err(malformed)?;
        let mut words = vec![0; (len + len / 1024).div_ceil(WORD) + SPARE_WORDS];
        self.file
            .seek(SeekFrom::Start(end_of(&self.extents[..index])))?;
        self.file
            .read_exact(&mut cast_slice_mut(&mut words)[..len])?;
        let buffer = Buffer { words, len };
        if crc32fast::hash(buffer.bytes()) != checksum {
            return Err(ErrorKind::ChecksumMismatch {
                section: SECTION_NAMES[index],
            });
        }
        Ok(buffer)
    }
}

const WORD: usize = size_of::<u128>();

/// Room to grow, so that a slightly longer start needs no new allocation.
const SPARE_WORDS: usize = 256;

/// The bytes of a section. Tensors need the alignment of the words, and Burn would copy plain bytes
/// to get it.
pub(crate) struct Buffer {
    words: Vec<u128>,
    len: usize,
}

impl Buffer {
    pub fn bytes(&self) -> &[u8] {
        &cast_slice(&self.words)[..self.len]
    }

    /// Puts `new` in the place of the first `count` bytes, or of all if there are fewer.
    pub fn replace_start(&mut self, count: usize, new: &[u8]) {
        let rest = count.min(self.len)..self.len;
        self.len = new.len() + rest.len();
        let words = self.words.len().max(self.len.div_ceil(WORD));
        self.words.resize(words, 0);
        let bytes: &mut [u8] = cast_slice_mut(&mut self.words);
        if rest.start != new.len() {
            bytes.copy_within(rest, new.len());
        }
        bytes[..new.len()].copy_from_slice(new);
    }

    pub fn into_bytes(self) -> Bytes {
        let bytes = Bytes::from_elems(self.words).shared();
        bytes.view(0, self.len).expect("shared bytes have views")
    }
}

fn end_of(extents: &[Extent]) -> u64 {
    extents.iter().fold(HEADER_LEN as u64, |end, extent| {
        end.saturating_add(extent.len)
    })
}

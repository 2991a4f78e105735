//! The file: a header with a length and a checksum for each section, then the sections.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::Path;

use burn::tensor::Bytes;
use bytemuck::{cast_slice, cast_slice_mut};

use crate::ErrorKind;
use crate::error::{Result, malformed};

const MAGIC: &[u8; 8] = b"DESCENT\0";
/// Format 1 has five sections. Format 2 says how many it has, and is written only for more.
const NEWEST_FORMAT: u32 = 2;
const USUAL_SECTIONS: usize = 5;
/// A damaged count is refused before anything of its size is allocated.
const MOST_SECTIONS: usize = 1 << 16;

#[derive(Clone, Copy)]
pub(crate) struct Section {
    index: usize,
    name: &'static str,
}

impl Section {
    pub const MODEL: Self = Self::new(0, "model");
    pub const OPTIMIZER: Self = Self::new(1, "optimizer");
    pub const SCHEDULER: Self = Self::new(2, "scheduler");
    pub const SIGNATURES: Self = Self::new(3, "optimizer signatures");
    pub const EXTRA: Self = Self::new(4, "extra value");
    pub const NAMES: Self = Self::new(USUAL_SECTIONS, "names");

    const fn new(index: usize, name: &'static str) -> Self {
        Self { index, name }
    }

    /// One of the same kind, at this place after the names.
    pub fn named(self, place: usize) -> Self {
        Self::new(Self::NAMES.index + 1 + place, self.name)
    }
}

/// The bytes that follow the count of sections: a length and a checksum for each, and the header's own.
fn table_len(sections: u64) -> u64 {
    sections * (8 + 4) + 4
}

#[derive(Clone, Copy, Default)]
struct Extent {
    len: u64,
    checksum: u32,
}

/// Writes the sections, which leave no place empty, and waits until they are on the disk.
pub(crate) fn write(
    path: &Path,
    step: u64,
    mut sections: Vec<(Section, Box<dyn Read>)>,
) -> Result<()> {
    sections.sort_by_key(|(section, _)| section.index);
    if sections.len() > MOST_SECTIONS {
        let cause = format!("its optimizers and schedulers need over {MOST_SECTIONS} sections");
        return Err(ErrorKind::TooLarge(cause));
    }
    let count = sections.len() as u32;
    let format: u32 = if sections.len() == USUAL_SECTIONS {
        1
    } else {
        2
    };
    let mut header = [MAGIC.as_slice(), &format.to_le_bytes(), &step.to_le_bytes()].concat();
    if format == 2 {
        header.extend(count.to_le_bytes());
    }
    let mut file = File::create_new(path)?;
    file.seek(SeekFrom::Start(
        header.len() as u64 + table_len(count.into()),
    ))?;
    for (_, section) in sections {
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
    header_len: u64,
    extents: Vec<Extent>,
}

/// Reads a header, and keeps its bytes for their checksum.
struct Header<'a> {
    from: BufReader<&'a File>,
    file_len: u64,
    bytes: Vec<u8>,
}

impl Header<'_> {
    fn expect(&self, more: u64) -> Result<()> {
        let (expected, found) = (self.bytes.len() as u64 + more, self.file_len);
        match found < expected {
            true => Err(ErrorKind::Truncated { expected, found }),
            false => Ok(()),
        }
    }

    fn number(&mut self, width: usize) -> Result<u64> {
        self.expect(width as u64)?;
        let mut bytes = [0; 8];
        self.from.read_exact(&mut bytes[..width])?;
        self.bytes.extend(&bytes[..width]);
        Ok(u64::from_le_bytes(bytes))
    }
}

impl Container {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path)?;
        let found = file.metadata()?.len();
        let mut header = Header {
            from: BufReader::new(&file),
            file_len: found,
            bytes: Vec::new(),
        };
        for &byte in MAGIC {
            if header.number(1)? != u64::from(byte) {
                return Err(ErrorKind::NotACheckpoint);
            }
        }
        // First, because a later format may lay out the rest differently.
        let format = header.number(4)? as u32;
        if format > NEWEST_FORMAT {
            return Err(ErrorKind::NewerFormat {
                found: format,
                supported: NEWEST_FORMAT,
            });
        }
        let step = header.number(8)?;
        let count = match format {
            2 => header.number(4)?,
            _ => USUAL_SECTIONS as u64,
        };
        if count > MOST_SECTIONS as u64 {
            return Err(malformed(format!("it claims {count} sections")));
        }
        header.expect(table_len(count))?;
        let mut extents = vec![Extent::default(); count as usize];
        for extent in &mut extents {
            (extent.len, extent.checksum) = (header.number(8)?, header.number(4)? as u32);
        }
        if crc32fast::hash(&header.bytes) != header.number(4)? as u32 {
            return Err(ErrorKind::ChecksumMismatch { section: "header" });
        }

        let header_len = header.bytes.len() as u64;
        let expected = end_of(header_len, &extents);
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
            header_len,
            extents,
        })
    }

    pub fn has(&self, section: Section) -> bool {
        section.index < self.extents.len()
    }

    /// The section's bytes, once their checksum matches. Its parts can be taken without a copy.
    pub fn read(&mut self, section: Section) -> Result<Bytes> {
        self.read_to_edit(section).map(Buffer::into_bytes)
    }

    pub fn read_to_edit(&mut self, section: Section) -> Result<Buffer> {
        let Section { index, name } = section;
        let missing = || malformed(format!("it lacks a section, for its {name}"));
        let Extent { len, checksum } = *self.extents.get(index).ok_or_else(missing)?;
        let len = usize::try_from(len).map_err(malformed)?;
        let mut words = vec![0; (len + len / 1024).div_ceil(WORD) + SPARE_WORDS];
        self.file.seek(SeekFrom::Start(end_of(
            self.header_len,
            &self.extents[..index],
        )))?;
        self.file
            .read_exact(&mut cast_slice_mut(&mut words)[..len])?;
        let buffer = Buffer { words, len };
        if crc32fast::hash(buffer.bytes()) != checksum {
            return Err(ErrorKind::ChecksumMismatch { section: name });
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

fn end_of(header_len: u64, extents: &[Extent]) -> u64 {
    extents
        .iter()
        .fold(header_len, |end, extent| end.saturating_add(extent.len))
}

//! The table of contents of one of Burn's records.

use std::collections::BTreeMap;

use burn::tensor::{Bytes, DType};
use burn_pack::{HEADER_SIZE, Header, Reader};
use ciborium::Value;

use crate::ErrorKind;
use crate::error::{Result, malformed};

pub(crate) struct Entry {
    pub id: Option<u64>,
    pub shape: Vec<usize>,
    pub dtype: DType,
}

#[derive(Default)]
pub(crate) struct Index {
    pub tensors: BTreeMap<String, Entry>,
    pub scalars: Vec<String>,
    /// In an optimizer's record: the path of each parameter, by its id.
    pub paths: BTreeMap<String, String>,
}

impl Index {
    pub fn of_bytes(bytes: Bytes) -> Result<Self> {
        Self::of(Reader::from_bytes(bytes))
    }

    /// Only the `paths` of an optimizer's record, whose bytes Burn's reader would have to own.
    pub fn of_paths(record: &[u8]) -> Result<Self> {
        let (_, mut table) = table_of(record)?;
        let metadata = entries(&mut table).filter(|(name, _)| *name == "metadata");
        let paths = metadata
            .flat_map(|(_, paths)| entries(paths))
            .filter_map(|(id, path)| Some((id.clone(), path.as_text()?.to_owned())));
        Ok(Self {
            paths: paths.collect(),
            ..Self::default()
        })
    }

    /// It touches no tensor's data.
    pub fn of(reader: Result<Reader, burn_pack::Error>) -> Result<Self> {
        let reader = reader.map_err(malformed)?;
        let scalars = reader.scalars().keys().cloned().collect();
        let paths = reader.metadata().clone();
        let tensors = reader
            .into_tensors()
            .map_err(malformed)?
            .into_iter()
            .map(|tensor| {
                let entry = Entry {
                    id: tensor.param_id,
                    shape: tensor.shape.to_vec(),
                    dtype: tensor.dtype,
                };
                (tensor.name, entry)
            });
        Ok(Self {
            tensors: tensors.collect(),
            scalars,
            paths,
        })
    }

    /// The error for this record's state of `id`, which is no parameter's.
    pub fn orphan(&self, id: u64) -> ErrorKind {
        let parameter = self.paths.get(&id.to_string()).cloned().unwrap_or_default();
        ErrorKind::OrphanState { parameter, id }
    }

    /// The keys of an optimizer's record, each as a parameter's id and a name within its state.
    pub fn state_keys(&self) -> impl Iterator<Item = Result<(u64, &str)>> {
        self.tensors
            .keys()
            .chain(&self.scalars)
            .map(|key| split_key(key))
    }
}

pub(crate) fn split_key(key: &str) -> Result<(u64, &str)> {
    key.split_once('.')
        .and_then(|(id, name)| Some((id.parse().ok()?, name)))
        .ok_or_else(|| malformed(format!("the optimizer's key `{key}` names no parameter")))
}

/// The header of a record, and its table of contents as plain CBOR.
pub(crate) fn table_of(record: &[u8]) -> Result<(Header, Value)> {
    let header = Header::from_bytes(record).map_err(malformed)?;
    let table = (record.get(HEADER_SIZE..))
        .and_then(|rest| rest.get(..header.metadata_size as usize))
        .ok_or_else(|| malformed("the optimizer's record is cut short"))?;
    Ok((header, ciborium::from_reader(table).map_err(malformed)?))
}

/// Those with a text key. A value that is no map has none.
pub(crate) fn entries(map: &mut Value) -> impl Iterator<Item = (&mut String, &mut Value)> {
    let entries = map.as_map_mut().into_iter().flatten();
    entries.filter_map(|(key, value)| Some((key.as_text_mut()?, value)))
}

//! The table of contents of one of Burn's records.

use std::collections::BTreeMap;

use burn::tensor::{Bytes, DType};
use burn_pack::Reader;

use crate::error::{Result, malformed};

pub(crate) struct Entry {
    pub id: Option<u64>,
    pub shape: Vec<usize>,
    pub dtype: DType,
}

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

//! What Burn writes, but would refuse to read.

use std::path::Path;

use burn_pack::{MAX_TENSOR_COUNT, MAX_TENSOR_SIZE, Reader};

use crate::ErrorKind;
use crate::error::Result;
use crate::index::Index;
use crate::model::Parameters;

pub(crate) fn check_count(owner: &str, tensors: usize) -> Result<()> {
    if tensors <= MAX_TENSOR_COUNT {
        return Ok(());
    }
    Err(ErrorKind::TooLarge(format!(
        "the {owner} has {tensors} tensors, and a record holds at most {MAX_TENSOR_COUNT}"
    )))
}

pub(crate) fn check_model(parameters: &Parameters) -> Result<()> {
    check_count("model", parameters.len())?;
    for (path, parameter) in parameters {
        let elements: usize = parameter.shape.iter().product();
        let bytes = elements.saturating_mul(parameter.dtype.map_or(0, |dtype| dtype.size()));
        if bytes > MAX_TENSOR_SIZE {
            return Err(ErrorKind::TooLarge(format!(
                "`{path}` has {bytes} bytes, and a tensor may have at most {MAX_TENSOR_SIZE}"
            )));
        }
    }
    Ok(())
}

/// The index of a record that was just written, and so can be invalid only by its size.
pub(crate) fn index_of_written(path: &Path) -> Result<Index> {
    match Reader::from_file_exact(path) {
        Err(burn_pack::Error::ValidationError(cause)) => Err(ErrorKind::TooLarge(cause)),
        Err(burn_pack::Error::IoError(cause)) => Err(std::io::Error::other(cause).into()),
        reader => Index::of(reader),
    }
}

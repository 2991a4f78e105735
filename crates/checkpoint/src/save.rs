//! Writes a run to one file.

use std::fs::File;
use std::path::{Path, PathBuf};

use burn::module::Module;
use burn_pack::Reader;
use serde::Serialize;

use crate::error::{Result, unwritten};
use crate::index::Index;
use crate::optimizer::Saved;
use crate::{ErrorKind, Run, container, model};

/// Builds the file in the empty folder `staging`, and returns its path.
pub(crate) fn stage<M: Module, T: Serialize>(staging: &Path, run: &Run<M, T>) -> Result<PathBuf> {
    let extra = to_cbor(&run.extra)?;
    let scheduler = run.scheduler.to_record().into_bytes().map_err(unwritten)?;

    // Burn streams a record only to a file of its own. Through bytes, it would be in memory twice.
    let (model_path, state_path) = (staging.join("model.bpk"), staging.join("optimizer.bpk"));
    model::merge_running_statistics(&run.model);
    run.model
        .clone()
        .into_record()
        .save(&model_path)
        .map_err(unwritten)?;
    run.optimizer.save(&state_path).map_err(unwritten)?;

    let saved = Saved {
        model: &Index::of(Reader::from_file_exact(&model_path))?,
        state: &Index::of(Reader::from_file_exact(&state_path))?,
        parameters: &model::parameters(&run.model),
    };
    let signatures = to_cbor(&saved.sign(&run.optimizer)?)?;

    let path = staging.join("checkpoint");
    container::write(
        &path,
        run.step,
        [
            &mut File::open(model_path)?,
            &mut File::open(state_path)?,
            &mut &scheduler[..],
            &mut &signatures[..],
            &mut &extra[..],
        ],
    )?;
    Ok(path)
}

/// CBOR, because JSON has no NaN or infinity, and a best loss starts as one.
fn to_cbor(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes)
        .map_err(|cause| ErrorKind::Extra(cause.to_string()))?;
    Ok(bytes)
}

//! The averaged weights in the records of Descent's optimizers.

use std::collections::HashMap;

use burn::tensor::TensorData;
use burn_pack::Reader;
use descent_module::record::{AVERAGE_KEY, AVERAGED_STEPS_KEY};

use crate::ErrorKind;
use crate::container::{Container, Section};
use crate::error::{Result, malformed};
use crate::index::{Index, split_key};
use crate::names::Names;
use crate::optimizer::sorted;
use crate::restore::read_signatures;
use crate::trainable::Trainable;

/// Those of the trained parameters of the saved `model`, by path. An average has its parameter's layout, which for a
/// column-major layer is not that of the model's record.
pub(crate) fn read(file: &mut Container, model: &Index) -> Result<HashMap<String, TensorData>> {
    let mut by_id = HashMap::new();
    for [section, _] in Names::saved_in(file)?.optimizer_sections() {
        let reader = Reader::from_bytes(file.read(section)?).map_err(malformed)?;
        let scalars = reader.scalars().clone();
        let count = |key: String| {
            scalars
                .get(&key)
                .and_then(|&count| u64::try_from(count).ok())
        };
        for tensor in reader.into_tensors().map_err(malformed)? {
            let (id, name) = split_key(&tensor.name)?;
            if name == AVERAGE_KEY && count(format!("{id}.{AVERAGED_STEPS_KEY}")) > Some(0) {
                let (_, dtype, shape, _, bytes) = tensor.into_parts().map_err(malformed)?;
                by_id.insert(
                    id,
                    TensorData::try_from_bytes(bytes, shape, dtype).map_err(malformed)?,
                );
            }
        }
    }
    let (signatures, trainable) = read_signatures(file, Section::SIGNATURES)?;
    let trainable = trainable.unwrap_or_else(|| Trainable::inferred(model, &signatures));
    let mut by_path = HashMap::new();
    for (path, entry) in &model.tensors {
        let average = entry.id.and_then(|id| by_id.get(&id));
        if let Some(average) =
            average.filter(|_| trainable.is_trained(path) && entry.dtype.is_float())
        {
            if sorted(average.shape()) != sorted(&entry.shape) {
                return Err(ErrorKind::ShapeMismatch {
                    tensor: format!("{path}.{AVERAGE_KEY}"),
                    expected: entry.shape.clone(),
                    found: average.shape().to_vec(),
                });
            }
            by_path.insert(path.clone(), average.clone());
        }
    }
    match by_path.is_empty() {
        true => Err(ErrorKind::NoAverage),
        false => Ok(by_path),
    }
}

//! Finds out which parameters a `ModuleOptimizer` leaves to Descent's optimizers.

use std::collections::HashSet;

use burn::module::ParamId;
use burn::optim::{ModuleOptimizer, OptimizerRecord};
use burn_pack::{Scalar, Writer};

use super::parameters::Parameter;
use crate::adapter::Request;

/// A copy of `optimizer` loads a record that names each parameter and holds no state. Descent's
/// optimizers answer it, and any other finds nothing to load.
pub(super) fn left_to_descent(
    optimizer: &ModuleOptimizer,
    parameters: &[Parameter],
) -> HashSet<ParamId> {
    let mut record = Writer::new(Vec::new());
    for Parameter { id, path, rank, .. } in parameters {
        let id = id.val();
        record = record
            .with_scalar(&format!("{id}.__rank"), Scalar::from(*rank))
            .with_metadata(&id.to_string(), path);
    }
    let record = record
        .into_bytes()
        .ok()
        .and_then(|bytes| OptimizerRecord::from_bytes(bytes).ok());
    let record = record.expect("the paths of a module fit a record");
    match Request::Survey(Vec::new()).during(|| optimizer.clone().load_record(record)) {
        (_, Request::Survey(ids)) => ids.into_iter().map(ParamId::from).collect(),
        _ => unreachable!("a request keeps its kind"),
    }
}

//! Checks a saved model against the run's, and loads it.
//!
//! Burn's own loader finds a mismatch only while it loads, after it has overwritten running
//! statistics that every clone of the model shares.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::tensor::{Bool, Bytes, Device, Float, Int, Tensor, TensorData};
use burn_pack::Reader;

use crate::ErrorKind;
use crate::error::{Result, malformed};
use crate::index::Index;

/// A tensor of the run's model.
pub(crate) struct Parameter {
    /// As it would be saved, which for a column-major layer is transposed.
    shape: Vec<usize>,
    pub device: Device,
    pub is_float: bool,
    /// `None` if Burn has not initialized it yet.
    pub is_trained: Option<bool>,
}

/// The tensors of a model by their paths.
pub(crate) type Parameters = BTreeMap<String, Parameter>;

pub(crate) fn parameters(model: &impl Module) -> Parameters {
    let mut walk = Walk::<Parameters>::default();
    model.visit(&mut walk);
    walk.found
}

/// Batch norm holds its latest statistics aside, where no record sees them. This merges them, as
/// the next forward pass would.
pub(crate) fn merge_running_statistics(model: &impl Module) {
    drop(model.valid());
}

pub(crate) fn check(saved: &Index, parameters: &Parameters) -> Result<()> {
    let only_in = |present_in, path: &String| ErrorKind::ModelMismatch {
        parameter: path.clone(),
        present_in,
    };
    if let Some(path) = saved
        .tensors
        .keys()
        .find(|path| !parameters.contains_key(*path))
    {
        return Err(only_in("checkpoint", path));
    }
    for (path, parameter) in parameters {
        let entry = saved
            .tensors
            .get(path)
            .ok_or_else(|| only_in("model", path))?;
        if entry.shape != parameter.shape {
            return Err(ErrorKind::ShapeMismatch {
                tensor: path.clone(),
                expected: parameter.shape.clone(),
                found: entry.shape.clone(),
            });
        }
        if entry.dtype.is_float()
            && !(parameter.is_float && parameter.device.supports_dtype(entry.dtype))
        {
            return Err(ErrorKind::UnsupportedType {
                tensor: path.clone(),
                dtype: entry.dtype.name(),
                by: "device",
            });
        }
    }
    Ok(())
}

/// A model's record that has been read, and only needs to be put in place.
pub(crate) struct Weights(HashMap<String, (ParamId, TensorData)>);

impl Weights {
    pub fn read(bytes: Bytes) -> Result<Self> {
        let tensors = Reader::from_bytes(bytes)
            .and_then(Reader::into_tensors)
            .map_err(malformed)?;
        let read = |tensor: burn_pack::Tensor| {
            let (path, dtype, shape, id, bytes) = tensor.into_parts().map_err(malformed)?;
            let id = id.ok_or_else(|| malformed(format!("`{path}` has no id")))?;
            let data = TensorData::try_from_bytes(bytes, shape, dtype).map_err(malformed)?;
            Ok((path, (id.into(), data)))
        };
        tensors
            .into_iter()
            .map(read)
            .collect::<Result<_>>()
            .map(Self)
    }

    /// The model must have passed [`check`].
    pub fn load_into<M: Module>(self, model: M) -> M {
        model.map(&mut Walk {
            path: Vec::new(),
            found: self,
        })
    }
}

#[derive(Default)]
struct Walk<T> {
    path: Vec<String>,
    found: T,
}

/// Burn's visitors and mappers have one method for each kind of tensor.
macro_rules! walk {
    ($($kind:ty: $visit:ident, $map:ident, $is_float:literal, $is_trained:expr;)*) => {
        impl ModuleVisitor for Walk<Parameters> {
            walk!(@path);

            $(fn $visit<const D: usize>(&mut self, param: &Param<Tensor<D, $kind>>) {
                let initialized = param.is_initialized();
                let shape = if initialized { param.transform_for_save().shape() } else { param.lazy_shape() };
                let parameter = Parameter {
                    shape: shape.to_vec(),
                    device: param.lazy_device(),
                    is_float: $is_float,
                    is_trained: initialized.then(|| $is_trained(param.val())),
                };
                self.found.insert(self.path.join("."), parameter);
            })*
        }

        impl ModuleMapper for Walk<Weights> {
            walk!(@path);

            $(fn $map<const D: usize>(&mut self, param: Param<Tensor<D, $kind>>) -> Param<Tensor<D, $kind>> {
                let (id, data) = self.found.0.remove(&self.path.join(".")).expect("the paths were checked");
                let dtype = data.dtype();
                let tensor = Tensor::from_data(data, (&param.lazy_device(), dtype));
                param.transform_for_load(tensor, id)
            })*
        }
    };
    (@path) => {
        fn enter_module(&mut self, name: &str, _: &str) {
            self.path.push(name.to_owned());
        }

        fn exit_module(&mut self, _: &str, _: &str) {
            self.path.pop();
        }
    };
}

walk! {
    Float: visit_float, map_float, true, |tensor: Tensor<D>| tensor.is_require_grad();
    Int: visit_int, map_int, false, |_| false;
    Bool: visit_bool, map_bool, false, |_| false;
}

/// Lays out the parameters in `stepped` row by row, as an optimizer's step leaves them. A
/// column-major layer loads as a transposed view, on which matrix products round differently.
pub(crate) fn as_stepped<M: Module>(model: M, stepped: BTreeSet<u64>) -> M {
    model.map(&mut RowMajor(stepped))
}

struct RowMajor(BTreeSet<u64>);

impl ModuleMapper for RowMajor {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        if !self.0.contains(&param.id.val()) || param.shape().num_elements() == 0 {
            return param;
        }
        param.map(|tensor| {
            let (shape, trained) = (tensor.shape(), tensor.is_require_grad());
            let flat = tensor.reshape([shape.num_elements()]);
            flat.reshape(shape).detach().set_require_grad(trained)
        })
    }
}

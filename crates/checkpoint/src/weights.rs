//! Puts saved weights into a copy of a model, and writes nothing that the model's clones share.

use std::any::Any;
use std::collections::{BTreeSet, HashMap};

use burn::module::{Flag, Module, Param, ParamId, Parameter};
use burn::tensor::kind::Basic;
use burn::tensor::{Bytes, Tensor, TensorData};
use burn_pack::Reader;

use crate::error::{Result, malformed};
use crate::index::Index;
use crate::walk::{self, Change};

/// A model's record that has been read, and only needs to be put in place.
pub(crate) struct Weights(HashMap<String, (ParamId, TensorData)>);

impl Weights {
    /// Each tensor gets the id that `index` has for it.
    pub fn read(bytes: Bytes, index: &Index) -> Result<Self> {
        let tensors = Reader::from_bytes(bytes)
            .and_then(Reader::into_tensors)
            .map_err(malformed)?;
        let read = |tensor: burn_pack::Tensor| {
            let (path, dtype, shape, _, bytes) = tensor.into_parts().map_err(malformed)?;
            let id = index.tensors[&path].id;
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

    /// `model` must have passed [`check`](crate::model::check). `stepped` has the ids of the
    /// parameters that an optimizer has stepped.
    pub fn load_into<M: Module>(self, model: M, stepped: BTreeSet<u64>) -> M {
        let mut prepare = Prepare {
            weights: self,
            stepped,
            ready: Ready::default(),
            is_training: false,
        };
        let model = walk::change(model, &mut prepare);
        // Clones of a model share its running statistics, and those held aside would overwrite the
        // loaded ones. Only these two calls give a model statistics of its own.
        let model = match prepare.is_training {
            true => model.train(),
            false => model.valid(),
        };
        walk::change(model, &mut prepare.ready)
    }
}

/// Builds each restored parameter from the one that it replaces, and sets it aside.
struct Prepare {
    weights: Weights,
    stepped: BTreeSet<u64>,
    ready: Ready,
    is_training: bool,
}

impl Prepare {
    fn load<const D: usize, K: Basic + 'static>(
        &mut self,
        path: &str,
        param: Param<Tensor<D, K>>,
        lay_out: impl FnOnce(Param<Tensor<D, K>>) -> Param<Tensor<D, K>>,
    ) -> Param<Tensor<D, K>>
    where
        Tensor<D, K>: Parameter,
    {
        let (id, data) = self.weights.0.remove(path).expect("the paths were checked");
        let (device, dtype) = (param.lazy_device(), data.dtype());
        self.is_training |= device.is_autodiff();
        let tensor = Tensor::from_data(data, (&device, dtype));
        let mut loaded = param.clone().transform_for_load(tensor, id);
        if self.stepped.contains(&id.val()) {
            loaded = lay_out(loaded);
        }
        self.ready.put(path, loaded.clone());
        // A lazy parameter should not be drawn just to be replaced. Statistics are never lazy.
        if param.is_initialized() {
            param
        } else {
            loaded
        }
    }
}

impl Change for Prepare {
    fn tensor<const D: usize, K: Basic + 'static>(
        &mut self,
        path: &str,
        param: Param<Tensor<D, K>>,
    ) -> Param<Tensor<D, K>>
    where
        Tensor<D, K>: Parameter,
    {
        self.load(path, param, |param| param)
    }

    fn float<const D: usize>(&mut self, path: &str, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        self.load(path, param, |param| param.map(row_major))
    }

    fn flag(&mut self, path: &str, flag: Param<Flag>) -> Param<Flag> {
        self.ready.put(path, flag.clone());
        flag
    }
}

/// Lays a parameter out as an optimizer's step leaves it. A column-major layer loads as a
/// transposed view, on which matrix products round differently.
fn row_major<const D: usize>(tensor: Tensor<D>) -> Tensor<D> {
    let (shape, trained) = (tensor.shape(), tensor.is_require_grad());
    if shape.num_elements() == 0 {
        return tensor;
    }
    let flat = tensor.reshape([shape.num_elements()]);
    flat.reshape(shape).detach().set_require_grad(trained)
}

/// The parameters that take the place of the model's, by path.
#[derive(Default)]
struct Ready(HashMap<String, Box<dyn Any>>);

impl Ready {
    fn put(&mut self, path: &str, param: impl Any) {
        self.0.insert(path.to_owned(), Box::new(param));
    }

    fn take<P: Any>(&mut self, path: &str) -> P {
        let param = self.0.remove(path).and_then(|param| param.downcast().ok());
        *param.expect("a model has the same parameters in training and in validation")
    }
}

impl Change for Ready {
    fn tensor<const D: usize, K: Basic + 'static>(
        &mut self,
        path: &str,
        _: Param<Tensor<D, K>>,
    ) -> Param<Tensor<D, K>>
    where
        Tensor<D, K>: Parameter,
    {
        self.take(path)
    }

    fn flag(&mut self, path: &str, _: Param<Flag>) -> Param<Flag> {
        self.take(path)
    }
}

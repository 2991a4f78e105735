//! Puts saved weights into a copy of a model.

use std::any::Any;
use std::collections::{BTreeSet, HashMap, HashSet};

use burn::module::{Module, Param, ParamId, Parameter};
use burn::tensor::kind::Basic;
use burn::tensor::{Bytes, Tensor, TensorData};
use burn_pack::Reader;
use descent_module::detached_unless_tied;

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
    pub fn load_into<M: Module>(self, model: &M, stepped: BTreeSet<u64>) -> M {
        let (mut seen, ids) = (HashSet::new(), self.0.values().map(|(id, _)| *id));
        let mut load = Load {
            repeated: ids.filter(|id| !seen.insert(*id)).collect(),
            weights: self,
            stepped,
            tied: HashMap::new(),
        };
        walk::change(detached_unless_tied(model), &mut load)
    }
}

/// Builds each restored parameter from the one that it replaces.
struct Load {
    weights: Weights,
    stepped: BTreeSet<u64>,
    /// The ids that were saved at several paths.
    repeated: HashSet<ParamId>,
    /// Their tensors, by the id and by the address of the value that each replaced.
    tied: HashMap<(ParamId, usize), Box<dyn Any>>,
}

impl Load {
    /// Two fields that hold one parameter share its tensor, and so its gradient, until Burn's first
    /// step replaces the first of them.
    fn tie<const D: usize>(&mut self, old: &Tensor<D>, new: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let key = (new.id, std::ptr::from_ref(old).addr());
        let first = self.tied.entry(key).or_insert_with(|| Box::new(new.val()));
        match first.downcast_ref::<Tensor<D>>() {
            Some(first) if first.to_data() == new.to_data() => new.map(|_| first.clone()),
            _ => new,
        }
    }
}

impl Change for Load {
    fn tensor<const D: usize, K: Basic + 'static>(
        &mut self,
        path: &str,
        param: Param<Tensor<D, K>>,
    ) -> Param<Tensor<D, K>>
    where
        Tensor<D, K>: Parameter,
    {
        let (id, data) = self.weights.0.remove(path).expect("the paths were checked");
        let dtype = data.dtype();
        let tensor = Tensor::from_data(data, (&param.lazy_device(), dtype));
        param.transform_for_load(tensor, id)
    }

    fn float<const D: usize>(&mut self, path: &str, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let loaded = self.tensor(path, param.clone());
        if self.stepped.contains(&loaded.id.val()) && loaded.dtype().is_float() {
            loaded.map(row_major)
        } else if self.repeated.contains(&loaded.id) && loaded.is_require_grad() {
            self.tie(&param, loaded)
        } else {
            loaded
        }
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

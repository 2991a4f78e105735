//! Running statistics, such as a batch norm's.
//!
//! All clones of a model share them. A forward pass holds its update aside, and the next one, or
//! `valid` or `train`, merges it. Mapping any clone writes the merged value.

use std::any::Any;
use std::collections::{HashMap, VecDeque};

use burn::backend::DispatchTensor;
use burn::module::{Module, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::tensor::{Bool, Int, Tensor};

/// The merged values of a model's running statistics, for each place that an id has in the model.
#[derive(Clone, Debug, Default)]
pub struct Statistics(HashMap<ParamId, VecDeque<DispatchTensor>>);

impl Statistics {
    /// Reads them, without what is held aside. A lazy parameter stays lazy.
    pub fn of(model: &impl Module) -> Self {
        let mut search = Search::default();
        model.visit(&mut search);
        search.is_second_visit = true;
        model.visit(&mut search);
        search.found
    }

    /// Whether the model has none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Their values, off autodiff.
    pub fn tensors(&self) -> Vec<DispatchTensor> {
        let plain = |tensor: &DispatchTensor| {
            let tensor = Tensor::<1>::from_dispatch(tensor.clone());
            tensor.inner().into_dispatch()
        };
        self.0.values().flatten().map(plain).collect()
    }

    /// Writes them to the statistics of the same ids in `model`, and so in its clones. [`settle`] it
    /// first, or an update that is held aside overwrites them.
    pub fn write_to(&self, model: &impl Module) {
        drop(model.clone().map(&mut self.clone()));
    }

    /// Whether it has a statistic of this id.
    pub fn has(&self, id: ParamId) -> bool {
        self.0.contains_key(&id)
    }

    /// Whether `model`, whose statistics these are, holds one of the very same as `other`, as a clone does.
    pub fn are_shared(&self, model: &impl Module, other: &impl Module) -> bool {
        let modes = || {
            let mut modes = Vec::new();
            for (id, places) in Self::of(other).0 {
                let mode = |tensor| Tensor::<1>::from_dispatch(tensor).is_autodiff();
                modes.extend(places.into_iter().map(|tensor| (id, mode(tensor))));
            }
            modes.sort();
            modes
        };
        let (before, mut marking) = (modes(), Marking::of(self));
        drop(model.clone().map(&mut marking));
        let is_marked = modes() != before;
        self.write_to(model);
        is_marked
    }

    /// Whether two places in `model`, whose statistics these are, hold the very same one. Equal ids
    /// do not say so, since `valid` keeps them.
    pub(crate) fn are_tied_in(&self, model: &impl Module) -> bool {
        if self.0.values().all(|places| places.len() == 1) {
            return false;
        }
        let mut marking = Marking::of(self);
        drop(model.clone().map(&mut marking));
        self.write_to(model);
        marking.has_met_a_mark
    }

    fn next<const D: usize>(&mut self, id: ParamId) -> Option<Tensor<D>> {
        self.0.get_mut(&id)?.pop_front().map(Tensor::from_dispatch)
    }
}

impl ModuleMapper for Statistics {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        match self.next(param.id) {
            Some(value) => param.map(|_| value),
            None => param,
        }
    }
}

/// Merges the updates that `model` holds aside. A lazy parameter stays lazy.
pub fn settle(model: &impl Module) {
    drop(hollowed(model).train());
}

/// A clone of `model` that `valid` and `train` can go over without initializing a parameter.
pub(crate) fn hollowed<M: Module>(model: &M) -> M {
    model.clone().map(&mut Hollow)
}

struct Hollow;

/// `train` and `valid` initialize a parameter of any kind.
macro_rules! hollow {
    ($($method:ident: $tensor:ty),*) => {$(
        fn $method<const D: usize>(&mut self, param: Param<$tensor>) -> Param<$tensor> {
            if param.is_initialized() {
                return param;
            }
            Param::initialized(ParamId::new(), Tensor::empty([1; D], &param.lazy_device()))
        }
    )*};
}

impl ModuleMapper for Hollow {
    hollow!(map_float: Tensor<D>, map_int: Tensor<D, Int>, map_bool: Tensor<D, Bool>);
}

/// A visitor is shown a statistic as a parameter, but as a new one at each visit.
#[derive(Default)]
struct Search {
    /// The address of each value of the first visit, and a clone that keeps it there.
    first_visit: HashMap<usize, Box<dyn Any>>,
    is_second_visit: bool,
    found: Statistics,
}

impl ModuleVisitor for Search {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if !param.is_initialized() {
            return;
        }
        let address = std::ptr::from_ref::<Tensor<D>>(param).addr();
        if !self.is_second_visit {
            self.first_visit.insert(address, Box::new(param.clone()));
        } else if !self.first_visit.contains_key(&address) {
            let places = self.found.0.entry(param.id).or_default();
            places.push_back(param.val().into_dispatch());
        }
    }
}

/// Marks each statistic by turning its autodiff over, which leaves its values as they are.
struct Marking {
    before: Statistics,
    has_met_a_mark: bool,
}

impl Marking {
    fn of(statistics: &Statistics) -> Self {
        Self {
            before: statistics.clone(),
            has_met_a_mark: false,
        }
    }
}

impl ModuleMapper for Marking {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let Some(before) = self.before.next::<D>(param.id) else {
            return param;
        };
        self.has_met_a_mark |= param.is_autodiff() != before.is_autodiff();
        param.map(|_| match before.is_autodiff() {
            true => before.inner(),
            false => before.autodiff(),
        })
    }
}

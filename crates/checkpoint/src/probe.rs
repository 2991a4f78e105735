//! Finds out what state an optimizer keeps.
//!
//! A `ModuleOptimizer` does not tell what it is. So an emptied copy of it takes one step on a tiny
//! stand-in for each parameter, with the same id, path, rank and type, and its record is read.

use burn::module::{Devices, Module, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::optim::{GradientsParams, ModuleOptimizer, OptimizerRecord};
use burn::tensor::{DType, Device, Tensor};

use crate::error::{Result, malformed};
use crate::index::Index;

pub(crate) struct Subject<'a> {
    pub path: &'a str,
    pub id: u64,
    pub shape: &'a [usize],
    pub dtype: DType,
    pub device: &'a Device,
}

/// Not square, so that state with one value per element can be told from any other.
pub(crate) fn stand_in_shape(rank: usize) -> Vec<usize> {
    (0..rank).map(|axis| 2 + axis % 2).collect()
}

pub(crate) fn emptied(optimizer: &ModuleOptimizer) -> ModuleOptimizer {
    optimizer.clone().load_record(OptimizerRecord::default())
}

pub(crate) fn stepped(
    optimizer: &ModuleOptimizer,
    subjects: &[Subject<'_>],
) -> Result<ModuleOptimizer> {
    let mut optimizer = emptied(optimizer);
    for subject in subjects {
        let step = match subject.shape.len() {
            1 => step::<1>,
            2 => step::<2>,
            3 => step::<3>,
            4 => step::<4>,
            5 => step::<5>,
            6 => step::<6>,
            7 => step::<7>,
            8 => step::<8>,
            rank => return Err(malformed(format!("`{}` has rank {rank}", subject.path))),
        };
        step(&mut optimizer, subject);
    }
    Ok(optimizer)
}

pub(crate) fn index(optimizer: &ModuleOptimizer) -> Result<Index> {
    Index::of_bytes(optimizer.into_bytes().map_err(malformed)?)
}

fn step<const D: usize>(optimizer: &mut ModuleOptimizer, subject: &Subject<'_>) {
    let id = ParamId::from(subject.id);
    let ones = Tensor::<D>::ones(
        stand_in_shape(D),
        (&subject.device.clone().inner(), subject.dtype),
    );
    let mut grads = GradientsParams::new();
    grads.register(id, ones.clone());
    let stand_in = StandIn {
        path: subject.path.to_owned(),
        param: Param::initialized(id, ones.autodiff()),
    };
    optimizer.step(1e-3, stand_in, grads);
}

/// One parameter at a chosen path. The optimizer calls `map` and nothing else.
#[derive(Clone, Debug)]
struct StandIn<const D: usize> {
    path: String,
    param: Param<Tensor<D>>,
}

impl<const D: usize> StandIn<D> {
    fn with(self, change: impl FnOnce(Param<Tensor<D>>) -> Param<Tensor<D>>) -> Self {
        Self {
            param: change(self.param),
            ..self
        }
    }
}

impl<const D: usize> Module for StandIn<D> {
    fn map<M: ModuleMapper>(self, mapper: &mut M) -> Self {
        mapper.enter_module(&self.path, "");
        let mapped = self.with(|param| mapper.map_float(param));
        mapper.exit_module(&mapped.path, "");
        mapped
    }

    fn visit<V: ModuleVisitor>(&self, visitor: &mut V) {
        visitor.visit_float(&self.param);
    }

    fn collect_devices(&self, devices: Devices) -> Devices {
        self.param.collect_devices(devices)
    }

    fn fork(self, device: &Device) -> Self {
        self.with(|param| param.fork(device))
    }

    fn to_device(self, device: &Device) -> Self {
        self.with(|param| param.to_device(device))
    }

    fn train(self) -> Self {
        self.with(Module::train)
    }

    fn valid(&self) -> Self {
        self.clone().with(|param| param.valid())
    }

    fn materialize(self) -> Self {
        self
    }
}

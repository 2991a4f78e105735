//! What an optimizer remembers about one parameter.

mod from_burn;
mod record;

use std::marker::PhantomData;

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{DType, Device, Shape, TensorData};

use crate::OptimizerConfig;
use crate::executor::{cast, is_half, largest, working_type};
use crate::rule::MAX_SLOTS;

/// Where the rounding residue of a half-precision parameter is kept, after the rule's own slots.
pub(crate) const RESIDUE: usize = MAX_SLOTS;

/// One place per slot and one for the residue. A place that is not needed is `None`.
pub(crate) type Slots<T> = [Option<T>; MAX_SLOTS + 1];

/// The state that a [`TensorOptimizer`](crate::TensorOptimizer) keeps for one parameter.
#[derive(Clone, Debug)]
pub struct State<C = OptimizerConfig> {
    memory: Memory,
    kind: PhantomData<C>,
}

impl<C> State<C> {
    pub(crate) fn new(memory: Memory) -> Self {
        Self {
            memory,
            kind: PhantomData,
        }
    }

    pub(crate) fn into_memory(self) -> Memory {
        self.memory
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Memory {
    kind: &'static str,
    /// Burn's Adam and AdamW write the same record, so either of ours may take it over.
    also_fits: &'static [&'static str],
    slot_names: &'static [&'static str],
    steps: u64,
    tensors: Tensors,
}

#[derive(Clone, Debug)]
enum Tensors {
    /// Read from a record. Burn offers only the default device then, which may be another backend
    /// than the parameter's and lack its float type, so the data waits here for the first step.
    Loaded(Box<Slots<TensorData>>),
    Placed(Box<Slots<DispatchTensor>>),
}

impl Tensors {
    fn loaded(slots: Slots<TensorData>) -> Self {
        // Burn reads a file only when its bytes are first used, and by then it may be gone.
        slots.iter().flatten().for_each(|data| _ = data.as_bytes());
        Self::Loaded(Box::new(slots))
    }
}

impl Memory {
    pub fn zeros(config: &OptimizerConfig, param: &DispatchTensor) -> Self {
        let tensors =
            std::array::from_fn(|index| is_needed(config, param, index).then(|| zeros_for(param)));
        Self {
            kind: config.kind(),
            also_fits: &[],
            slot_names: config.method().slots(),
            steps: 0,
            tensors: Tensors::Placed(Box::new(tensors)),
        }
    }

    pub fn moved_to(mut self, device: &Device) -> Self {
        // Sharded training names a device with autodiff, which state never has.
        let device = device.clone().inner();
        let device = device.as_dispatch();
        if let Tensors::Placed(slots) = &mut self.tensors
            && slots
                .iter()
                .flatten()
                .next()
                .is_some_and(|first| first.device() != *device)
        {
            for slot in slots.iter_mut() {
                *slot = slot
                    .take()
                    .map(|tensor| Dispatch::float_to_device(tensor, device));
            }
        }
        self
    }

    /// Counts a step and returns its number, with the tensors on the parameter's device.
    ///
    /// Panics unless this is the state that `config` keeps for such a parameter.
    pub fn begin_step(
        &mut self,
        config: &OptimizerConfig,
        param: &DispatchTensor,
    ) -> (u64, &mut Slots<DispatchTensor>) {
        let fits = self.is_known_to_fit(config, param);
        if !fits {
            self.check_fit(config, param);
        }
        if let Tensors::Loaded(data) = &mut self.tensors {
            let device = param.device();
            let place = |data| Dispatch::float_from_data(data, &device);
            let placed = data.each_mut().map(|slot| slot.take().map(place));
            self.tensors = Tensors::Placed(Box::new(placed));
        }
        let Tensors::Placed(slots) = &mut self.tensors else {
            unreachable!("loaded tensors were placed above")
        };
        if !fits {
            follow_type(slots, param);
        }
        self.steps = self.steps.saturating_add(1);
        (self.steps, slots)
    }

    /// The quick test of every step. Placed tensors have all one form, so the first speaks for all.
    fn is_known_to_fit(&self, config: &OptimizerConfig, param: &DispatchTensor) -> bool {
        let Tensors::Placed(slots) = &self.tensors else {
            return false;
        };
        let (method, dtype) = (config.method(), param.dtype());
        let has_the_form = |tensor: &DispatchTensor| {
            tensor.dtype() == working_type(dtype) && tensor.shape() == param.shape()
        };
        self.kind == config.kind()
            && (0..RESIDUE).all(|index| slots[index].is_some() == method.uses_slot(index))
            && slots[RESIDUE].is_some() == is_half(dtype)
            && slots.iter().flatten().next().is_none_or(has_the_form)
    }

    #[cold]
    fn check_fit(&mut self, config: &OptimizerConfig, param: &DispatchTensor) {
        if std::mem::take(&mut self.also_fits).contains(&config.kind()) {
            self.kind = config.kind();
        }
        assert_same_kind(self.kind, config.kind());
        let shape = param.shape();
        for index in 0..=RESIDUE {
            let held = self.shape_of(index);
            let is_needed = match index {
                RESIDUE => held.is_some(),
                _ => config.method().uses_slot(index),
            };
            let needed = is_needed.then(|| shape.clone());
            assert!(
                held == needed,
                "the `{}` state does not fit: its `{}` is {}, but these options and a \
                 parameter of shape {:?} need it to be {}",
                self.kind,
                self.name_of(index),
                describe(held),
                &shape[..],
                describe(needed),
            );
        }
    }

    fn shape_of(&self, index: usize) -> Option<Shape> {
        match &self.tensors {
            Tensors::Loaded(slots) => slots[index].as_ref().map(|data| data.shape().clone()),
            Tensors::Placed(slots) => slots[index].as_ref().map(TensorMetadata::shape),
        }
    }

    fn name_of(&self, index: usize) -> &'static str {
        self.slot_names.get(index).unwrap_or(&record::RESIDUE_NAME)
    }
}

/// Gives the state the precision of a parameter that may have been cast since the last step.
#[cold]
fn follow_type(slots: &mut Slots<DispatchTensor>, param: &DispatchTensor) {
    let dtype = working_type(param.dtype());
    let [moments @ .., residue] = slots;
    for slot in moments {
        *slot = slot.take().map(|tensor| converted(tensor, dtype));
    }
    // A parameter that comes without a residue, or is no longer rounded, is what it stores.
    *residue = is_half(param.dtype()).then(|| residue.take().unwrap_or_else(|| zeros_for(param)));
}

fn converted(mut tensor: DispatchTensor, dtype: DType) -> DispatchTensor {
    if tensor.dtype() == DType::F64 && dtype != DType::F64 {
        let largest = largest(dtype);
        tensor = Dispatch::float_clamp(tensor, (-largest).into(), largest.into());
    }
    cast(tensor, dtype)
}

fn zeros_for(param: &DispatchTensor) -> DispatchTensor {
    Dispatch::float_zeros(
        param.shape(),
        &param.device(),
        working_type(param.dtype()).into(),
    )
}

fn is_needed(config: &OptimizerConfig, param: &DispatchTensor, index: usize) -> bool {
    match index {
        RESIDUE => is_half(param.dtype()),
        _ => config.method().uses_slot(index),
    }
}

fn assert_same_kind(writer: &str, reader: &str) {
    assert!(
        writer == reader,
        "optimizer state of `{writer}` cannot be used by `{reader}`"
    );
}

fn describe(shape: Option<Shape>) -> String {
    match shape {
        Some(shape) => format!("of shape {:?}", &shape[..]),
        None => "absent".to_owned(),
    }
}

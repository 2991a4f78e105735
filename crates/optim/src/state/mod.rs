//! What an optimizer remembers about one parameter.

mod record;

use std::marker::PhantomData;

use burn::backend::ops::FloatTensorOps;
use burn::backend::{Dispatch, DispatchTensor, TensorMetadata};
use burn::tensor::{DType, Device, Shape, TensorData};

use crate::OptimizerConfig;
use crate::executor::{is_half, working_type};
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

impl Memory {
    pub fn zeros(config: &OptimizerConfig, param: &DispatchTensor) -> Self {
        let dtype = working_type(param.dtype());
        let tensors = std::array::from_fn(|index| {
            is_needed(config, param, index)
                .then(|| Dispatch::float_zeros(param.shape(), &param.device(), dtype.into()))
        });
        Self {
            kind: config.kind(),
            slot_names: config.method().slots(),
            steps: 0,
            tensors: Tensors::Placed(Box::new(tensors)),
        }
    }

    pub fn moved_to(mut self, device: &Device) -> Self {
        let device = device.as_dispatch();
        if let Tensors::Placed(slots) = &mut self.tensors {
            for slot in slots.iter_mut() {
                if let Some(tensor) = slot.take_if(|tensor| tensor.device() != *device) {
                    *slot = Some(Dispatch::float_to_device(tensor, device));
                }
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
        assert_same_kind(self.kind, config.kind());
        let (shape, dtype) = (param.shape(), working_type(param.dtype()));
        for index in 0..=RESIDUE {
            let needed = is_needed(config, param, index).then(|| (shape.clone(), dtype));
            let held = self.form_of(index);
            assert!(
                held == needed,
                "the `{}` state does not fit: its `{}` is {}, but these options and a {} \
                 parameter of shape {:?} need it to be {}",
                self.kind,
                self.name_of(index),
                describe(held),
                param.dtype().name(),
                &shape[..],
                describe(needed),
            );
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
        self.steps = self.steps.saturating_add(1);
        (self.steps, slots)
    }

    fn form_of(&self, index: usize) -> Option<(Shape, DType)> {
        match &self.tensors {
            Tensors::Loaded(slots) => slots[index]
                .as_ref()
                .map(|t| (t.shape().clone(), t.dtype())),
            Tensors::Placed(slots) => slots[index].as_ref().map(|t| (t.shape(), t.dtype())),
        }
    }

    fn name_of(&self, index: usize) -> &'static str {
        self.slot_names.get(index).unwrap_or(&record::RESIDUE_NAME)
    }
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

fn describe(form: Option<(Shape, DType)>) -> String {
    match form {
        Some((shape, dtype)) => format!("{} of shape {:?}", dtype.name(), &shape[..]),
        None => "absent".to_owned(),
    }
}

//! State in Burn's optimizer records. Burn's derive would cast every tensor to the default
//! device's float type, and report a foreign record as no state at all.

use burn::optim::{RecordState, StateSink, StateSource};
use burn::tensor::{Device, Tensor, TensorData};
use burn_pack::Scalar;

use super::{Memory, RESIDUE, Slots, State, Tensors, assert_same_kind};
use crate::OptimizerConfig;
use crate::config::KindOf;

const FORMAT: u64 = 1;
const FORMAT_KEY: &str = "descent_format";
const STEPS_KEY: &str = "steps";
/// Which places hold a tensor, one bit each, so that a lost tensor is noticed on loading.
const HELD_KEY: &str = "tensors";
pub(super) const RESIDUE_NAME: &str = "residue";

/// A record holds no strings, so the optimizer's name is part of a key.
fn kind_key(kind: &str) -> String {
    format!("kind.{kind}")
}

impl<C: KindOf> RecordState for State<C> {
    fn state_flatten(&self, prefix: &str, out: &mut StateSink) {
        self.memory.write(prefix, out);
    }

    /// # Panics
    ///
    /// If the record is incomplete, of a newer format, or another optimizer's. Returning `None`
    /// would make Burn restart the parameter's state from zero without a word.
    fn state_unflatten(prefix: &str, src: &mut StateSource, _: &Device) -> Option<Self> {
        Some(Self::new(Memory::read(C::KIND, prefix, src)))
    }
}

impl Memory {
    fn write(&self, prefix: &str, out: &mut StateSink) {
        let mut held = 0;
        for index in 0..=RESIDUE {
            if let Some(data) = self.data_of(index) {
                out.push_tensor(prefix, self.name_of(index), data);
                held |= 1 << index;
            }
        }
        out.push_scalar(prefix, FORMAT_KEY, Scalar::UInt(FORMAT));
        out.push_scalar(prefix, &kind_key(self.kind), Scalar::Bool(true));
        out.push_scalar(prefix, STEPS_KEY, Scalar::UInt(self.steps));
        out.push_scalar(prefix, HELD_KEY, Scalar::UInt(held));
    }

    fn data_of(&self, index: usize) -> Option<TensorData> {
        match &self.tensors {
            Tensors::Loaded(slots) => slots[index].clone(),
            // Reading data back does not depend on the rank in the type.
            Tensors::Placed(slots) => slots[index]
                .clone()
                .map(|tensor| Tensor::<1>::from_dispatch(tensor).into_data()),
        }
    }

    fn read(reader: Option<&str>, prefix: &str, src: &mut StateSource) -> Self {
        let reader_name = reader.unwrap_or("a Descent optimizer");
        let Some(format) = count(src, prefix, FORMAT_KEY) else {
            return Self::from_burn(reader, prefix, src);
        };
        assert!(
            format == FORMAT,
            "the optimizer record has format {format}, but this version of Descent reads format {FORMAT}"
        );

        let mut kinds = reader.iter().chain(OptimizerConfig::KINDS);
        let writer = kinds
            .find(|kind| src.take_scalar(prefix, &kind_key(kind)).is_some())
            .and_then(|kind| OptimizerConfig::named(kind))
            .unwrap_or_else(|| {
                panic!("optimizer state of an unknown kind cannot be used by `{reader_name}`")
            });
        let kind = writer.kind();
        assert_same_kind(kind, reader.unwrap_or(kind));

        let lacks = |name: &str| -> ! {
            panic!("the `{kind}` record of parameter {prefix} lacks its `{name}`")
        };
        let held = count(src, prefix, HELD_KEY).unwrap_or_else(|| lacks(HELD_KEY));
        let mut memory = Self {
            kind,
            also_fits: &[],
            slot_names: writer.method().slots(),
            steps: count(src, prefix, STEPS_KEY).unwrap_or_else(|| lacks(STEPS_KEY)),
            tensors: Tensors::Loaded(Box::default()),
        };
        let slots: Slots<TensorData> = std::array::from_fn(|index| {
            let name = memory.name_of(index);
            (held >> index & 1 == 1)
                .then(|| src.take_tensor(prefix, name).unwrap_or_else(|| lacks(name)))
        });
        memory.tensors = Tensors::loaded(slots);
        memory
    }
}

pub(super) fn count(src: &mut StateSource, prefix: &str, key: &str) -> Option<u64> {
    src.take_scalar(prefix, key)?.try_into().ok()
}

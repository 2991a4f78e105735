//! Reads the records of Burn's own SGD, AdaGrad, RMSProp, Adam and AdamW.

use burn::optim::StateSource;

use super::record::count;
use super::{Memory, Slots, Tensors};
use crate::OptimizerConfig;
use crate::executor::working_type;

struct Layout {
    /// Our optimizers that carry on from it.
    kinds: &'static [&'static str],
    /// Burn's name for each of our slots. The first is always there.
    tensors: &'static [&'static str],
    steps: Option<&'static str>,
}

const LAYOUTS: [Layout; 4] = [
    Layout {
        kinds: &["adam", "adamw"],
        tensors: &[
            "momentum.moment_1",
            "momentum.moment_2",
            "momentum.max_moment_2",
        ],
        steps: Some("momentum.time"),
    },
    Layout {
        kinds: &["adagrad"],
        tensors: &["lr_decay.sum"],
        steps: Some("lr_decay.time"),
    },
    Layout {
        kinds: &["rmsprop"],
        tensors: &["square_avg.square_avg", "centered.grad_avg", "momentum.buf"],
        steps: None,
    },
    Layout {
        kinds: &["sgd"],
        tensors: &["momentum.velocity"],
        steps: None,
    },
];

/// Without momentum, Burn's SGD records nothing but the parameter.
const PLAIN_SGD: Layout = Layout {
    kinds: &["sgd"],
    tensors: &[],
    steps: None,
};

impl Memory {
    /// Panics unless `reader` is the same method as the one of Burn's that wrote the record.
    pub(super) fn from_burn(reader: Option<&str>, prefix: &str, src: &mut StateSource) -> Self {
        let mut slots = Slots::default();
        let mut is_there = |layout: &&Layout| {
            slots[0] = src.take_tensor(prefix, layout.tensors[0]);
            slots[0].is_some()
        };
        let layout = LAYOUTS.iter().find(&mut is_there).unwrap_or(&PLAIN_SGD);
        for (slot, name) in slots.iter_mut().zip(layout.tensors).skip(1) {
            *slot = src.take_tensor(prefix, name);
        }

        let kind = reader.unwrap_or(layout.kinds[0]);
        let writer = match layout.tensors {
            [] => "plain SGD or an unknown optimizer".to_owned(),
            _ => format!("Burn's `{}`", layout.kinds.join("` or `")),
        };
        let config = OptimizerConfig::named(kind).filter(|_| layout.kinds.contains(&kind));
        let config = config
            .unwrap_or_else(|| panic!("optimizer state of {writer} cannot be used by `{kind}`"));
        // Where Burn counts no steps, all that matters is that the first is over.
        let steps = layout.steps.map_or(Some(1), |key| count(src, prefix, key));
        let widened = slots.map(|slot| {
            let dtype = working_type(slot.as_ref()?.dtype());
            Some(slot?.convert_dtype(dtype))
        });
        Self {
            kind: config.kind(),
            also_fits: layout.kinds,
            slot_names: config.method().slots(),
            steps: steps
                .unwrap_or_else(|| panic!("the record of {writer} lacks its count of steps")),
            tensors: Tensors::loaded(widened),
        }
    }
}

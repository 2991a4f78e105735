//! Reads the records of Burn's own optimizers.

use burn::optim::StateSource;

use super::record::count;
use super::{Places, Schema, TensorState, working_type};

/// What one of Burn's optimizers records of a parameter.
#[derive(Debug, PartialEq)]
pub struct BurnRecord {
    writer: &'static str,
    /// Burn's name for each slot of the rule that carries on from it. The first is always there.
    tensors: &'static [&'static str],
    steps: Option<&'static str>,
}

impl BurnRecord {
    pub(crate) const ADAM: Self = Self {
        writer: "Burn's `adam` or `adamw`",
        tensors: &[
            "momentum.moment_1",
            "momentum.moment_2",
            "momentum.max_moment_2",
        ],
        steps: Some("momentum.time"),
    };
    pub(crate) const ADAFACTOR: Self = Self {
        writer: "Burn's `adafactor`",
        tensors: &["second_moment", "column_second_moment"],
        steps: Some("time"),
    };
    pub(crate) const ADAGRAD: Self = Self {
        writer: "Burn's `adagrad`",
        tensors: &["lr_decay.sum"],
        steps: Some("lr_decay.time"),
    };
    pub(crate) const ADAN: Self = Self {
        writer: "Burn's `adan`",
        tensors: &[
            "momentum.exp_avg",
            "momentum.exp_avg_diff",
            "momentum.exp_avg_sq",
            "momentum.neg_pre_grad",
        ],
        steps: Some("momentum.time"),
    };
    pub(crate) const LAMB: Self = Self {
        writer: "Burn's `lamb`",
        tensors: &["moment_1", "moment_2"],
        steps: Some("time"),
    };
    pub(crate) const LION: Self = Self {
        writer: "Burn's `lion`",
        tensors: &["momentum"],
        steps: None,
    };
    pub(crate) const RMSPROP: Self = Self {
        writer: "Burn's `rmsprop`",
        tensors: &["square_avg.square_avg", "centered.grad_avg", "momentum.buf"],
        steps: None,
    };
    /// Without momentum, Burn's SGD records nothing but the parameter.
    pub(crate) const SGD: Self = Self {
        writer: "Burn's `sgd` or `muon`",
        tensors: &["momentum.velocity"],
        steps: None,
    };

    const ALL: &[Self] = &[
        Self::ADAM,
        Self::ADAFACTOR,
        Self::ADAGRAD,
        Self::ADAN,
        Self::LAMB,
        Self::LION,
        Self::RMSPROP,
        Self::SGD,
    ];
}

impl TensorState {
    /// Panics unless one of the `readers` is the same method as the one that wrote the record.
    pub(super) fn from_burn(
        readers: &'static [Schema],
        prefix: &str,
        src: &mut StateSource,
    ) -> Self {
        let mut data = Places::default();
        let found = BurnRecord::ALL.iter().find(|record| {
            data[0] = src.take_tensor(prefix, record.tensors[0]);
            data[0].is_some()
        });
        let writer = found.map_or("plain SGD or an unknown optimizer", |record| record.writer);
        let record = found.unwrap_or(&BurnRecord::SGD);
        for (place, name) in data.iter_mut().zip(record.tensors).skip(1) {
            *place = src.take_tensor(prefix, name);
        }

        let Some(schema) = readers.iter().find(|schema| schema.burns == Some(record)) else {
            let reader = readers[0].label();
            panic!("optimizer state of {writer} cannot be used by `{reader}`")
        };
        // Where Burn counts no steps, all that matters is that the first is over.
        let steps = record.steps.map_or(Some(1), |key| count(src, prefix, key));
        let widened = data.map(|place| {
            let dtype = working_type(place.as_ref()?.dtype());
            Some(place?.convert_dtype(dtype))
        });
        Self {
            steps: steps
                .unwrap_or_else(|| panic!("the record of {writer} lacks its count of steps")),
            ..Self::loaded(schema, widened, Vec::new(), true)
        }
    }
}

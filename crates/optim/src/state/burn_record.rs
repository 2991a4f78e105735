//! The records of Burn's own optimizers.

/// What one of Burn's optimizers records of a parameter.
#[derive(Debug, PartialEq)]
pub struct BurnRecord {
    pub(super) writer: &'static str,
    /// Burn's name for each slot of the rule that carries on from it. The first is always there.
    pub(super) tensors: &'static [&'static str],
    pub(super) steps: Option<&'static str>,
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

    pub(super) const ALL: &[Self] = &[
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

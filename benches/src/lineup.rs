//! Every optimizer, with its counterpart in Burn.

use burn::optim::momentum::MomentumConfig;
use burn::optim::{self as burns, ModuleOptimizer};
use burn::tensor::{DType, Device};
use descent_optim::{AdamWConfig, OptimizerConfig, StatePrecision};

use crate::{Size, Workload};

/// One row of the benchmarks.
pub struct Entry {
    /// The optimizer's kind, and what is unusual about the row.
    pub name: String,
    /// Descent's optimizer, with its defaults.
    pub config: OptimizerConfig,
    /// The parameters' type.
    pub dtype: DType,
    /// Where they are.
    pub device: Device,
}

/// Every optimizer in f32 on Flex, then some in bf16 and on NdArray.
pub fn lineup() -> Vec<Entry> {
    let entry = |kind: &str, note: &str, device, dtype| Entry {
        name: format!("{kind}{note}"),
        config: kind.parse().expect("a known kind"),
        dtype,
        device,
    };
    #[allow(deprecated)]
    let others = [
        entry("adam", " in bf16", Device::flex(), DType::BF16),
        Entry {
            config: AdamWConfig::new()
                .with_state_precision(StatePrecision::Int8)
                .into(),
            ..entry(
                "adamw",
                " in bf16 with int8 state",
                Device::flex(),
                DType::BF16,
            )
        },
        entry("adam", " on NdArray", Device::ndarray(), DType::F32),
    ];
    OptimizerConfig::KINDS
        .iter()
        // These tensors are vectors, on which it is Adam.
        .filter(|kind| **kind != "muon")
        .map(|kind| entry(kind, "", Device::flex(), DType::F32))
        .chain(others)
        .collect()
}

/// The entries that the command line names, or all if it names none.
pub fn chosen() -> Vec<Entry> {
    let wanted: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| !argument.starts_with('-'))
        .collect();
    let mut entries = lineup();
    entries.retain(|entry| wanted.is_empty() || wanted.contains(&entry.name));
    entries
}

impl Entry {
    /// Descent's optimizer, ready to step.
    pub fn ours(&self, size: Size) -> Workload {
        Workload::new(self.config.init(), size, &self.device, self.dtype)
    }

    /// Burn's, set to keep the same state; `None` if Burn has none, or would not run at full speed.
    pub fn burns(&self, size: Size) -> Option<Workload> {
        #[allow(deprecated)]
        if self.device == Device::ndarray() && !cfg!(feature = "fast-ndarray") {
            return None;
        }
        let with_momentum = |nesterov| {
            burns::SgdConfig::new()
                .with_momentum(Some(
                    MomentumConfig::new()
                        .with_dampening(0.0)
                        .with_nesterov(nesterov),
                ))
                .init()
        };
        let optimizer: ModuleOptimizer = match self.config.kind() {
            "sgd" => burns::SgdConfig::new().init(),
            "momentum" => with_momentum(false),
            "nag" => with_momentum(true),
            "adagrad" => burns::AdaGradConfig::new().init(),
            "rmsprop" => burns::RmsPropConfig::new().with_momentum(0.0).init(),
            "adam" => burns::AdamConfig::new().init(),
            "adamw" => burns::AdamWConfig::new().init(),
            "adan" => burns::AdanConfig::new().init(),
            "adafactor" => burns::AdafactorConfig::new().init(),
            "lion" => burns::LionConfig::new().init(),
            "lamb" => burns::LambConfig::new().init(),
            _ => return None,
        };
        Some(Workload::new(optimizer, size, &self.device, self.dtype))
    }
}

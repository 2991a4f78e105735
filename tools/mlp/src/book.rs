//! The rows of the book's tables.

use descent_optim::{
    AdaDeltaConfig, AdaGradConfig, AdaSmoothConfig, AdaSmoothDeltaConfig, MomentumConfig,
    OptimizerConfig, RmsPropConfig,
};

use crate::methods::Method;

/// The book reports the best test accuracy within this many epochs.
pub const EARLY_EPOCHS: usize = 5;

pub const BATCH_SIZE: usize = 64;

/// The book's accuracies in percent, in the order of [`methods`].
pub struct Figures {
    pub epochs: u64,
    pub best_training: [f64; 7],
    pub best_early_test: [f64; 7],
}

pub const MNIST: Figures = Figures {
    epochs: 60,
    best_training: [98.64, 98.55, 99.15, 99.15, 99.34, 99.45, 99.60],
    best_early_test: [94.38, 96.21, 97.14, 97.06, 97.26, 97.34, 97.24],
};

pub const CENSUS: Figures = Figures {
    epochs: 200,
    best_training: [85.65, 86.02, 85.90, 86.89, 86.94, 87.10, 86.86],
    best_early_test: [83.13, 84.40, 84.43, 84.41, 84.46, 84.48, 84.51],
};

/// ε is 1e-6 in all of them.
pub fn methods(batches_per_epoch: u64) -> Vec<Method> {
    let window = Some(batches_per_epoch);
    let smooth = AdaSmoothConfig::new().with_window(window);
    let smooth_delta = AdaSmoothDeltaConfig::new().with_window(window);
    let rows: [(&str, OptimizerConfig); 7] = [
        ("Momentum (0.9)", MomentumConfig::new().into()),
        ("AdaGrad", AdaGradConfig::new().with_epsilon(1e-6).into()),
        ("RMSProp (0.99)", RmsPropConfig::new().with_rho(0.99).into()),
        (
            "AdaDelta (0.99)",
            AdaDeltaConfig::new().with_rho(0.99).into(),
        ),
        ("AdaSmooth (0.5, 0.9)", smooth.with_rho_2(0.9).into()),
        ("AdaSmooth (0.5, 0.95)", smooth.with_rho_2(0.95).into()),
        (
            "AdaSmoothDelta (0.5, 0.9)",
            smooth_delta.with_rho_2(0.9).into(),
        ),
    ];
    rows.map(|(name, optimizer)| Method::at_suggested_rate(name, optimizer))
        .into()
}

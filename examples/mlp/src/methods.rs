//! The rows of the book's tables.

use descent_optim::{
    AdaDeltaConfig, AdaGradConfig, AdaSmoothConfig, AdaSmoothDeltaConfig, MomentumConfig,
    OptimizerConfig, RmsPropConfig,
};
use serde::Serialize;

#[derive(Clone, Serialize)]
pub struct Method {
    pub name: String,
    pub optimizer: OptimizerConfig,
    pub lr: f64,
}

pub fn of_the_book(batches_per_epoch: u64) -> Vec<Method> {
    const EPSILON: f64 = 1e-6;
    let window = Some(batches_per_epoch);
    let smooth = AdaSmoothConfig::new().with_window(window);
    let rows: [(&str, OptimizerConfig); 7] = [
        ("Momentum (0.9)", MomentumConfig::new().into()),
        ("AdaGrad", AdaGradConfig::new().with_epsilon(EPSILON).into()),
        ("RMSProp (0.99)", RmsPropConfig::new().with_rho(0.99).into()),
        (
            "AdaDelta (0.99)",
            AdaDeltaConfig::new().with_rho(0.99).into(),
        ),
        ("AdaSmooth (0.5, 0.9)", smooth.with_rho_2(0.9).into()),
        ("AdaSmooth (0.5, 0.95)", smooth.with_rho_2(0.95).into()),
        (
            "AdaSmoothDelta (0.5, 0.9)",
            AdaSmoothDeltaConfig::new()
                .with_rho_2(0.9)
                .with_window(window)
                .into(),
        ),
    ];
    let method = |(name, optimizer): (&str, OptimizerConfig)| Method {
        name: name.to_owned(),
        optimizer,
        lr: optimizer.suggested_lr(),
    };
    rows.map(method).into()
}

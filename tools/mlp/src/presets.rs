//! Schedules by name: each kind with options fitted to the run.

use anyhow::{Result, anyhow};
use descent_schedule::*;

pub fn names() -> String {
    all(1.0, 1).each_ref().map(ScheduleConfig::kind).join(", ")
}

/// `lr` is the highest rate, and `steps` the length of the run.
pub fn schedule(name: &str, lr: f64, steps: u64) -> Result<ScheduleConfig> {
    let preset = unscaled(name, lr, steps)?;
    // A wave may fade before its first crest, or have that between two steps or after a short run.
    match peak(&preset, steps)? {
        peak if 0.0 < peak && peak < 0.999 * lr => unscaled(name, lr * (lr / peak), steps),
        _ => Ok(preset),
    }
}

/// The highest rate of the first `steps`, or of a million samples of them.
pub fn peak(config: &ScheduleConfig, steps: u64) -> Result<f64> {
    let schedule = config.build()?;
    let sampled = (0..steps).step_by(steps.div_ceil(1_000_000).max(1) as usize);
    Ok(sampled.map(|step| schedule.lr_at(step)).fold(0.0, f64::max))
}

/// With `lr` as the option that names its highest rate.
pub fn unscaled(name: &str, lr: f64, steps: u64) -> Result<ScheduleConfig> {
    let found = all(lr, steps)
        .into_iter()
        .find(|preset| preset.kind() == name);
    found.ok_or_else(|| {
        anyhow!(
            "unknown schedule `{name}`, expected JSON, a file or one of: {}",
            names()
        )
    })
}

fn all(lr: f64, steps: u64) -> [ScheduleConfig; 22] {
    let part = |divisor: u64| (steps / divisor).max(1);
    let (tenth, per_run) = (part(10), 1.0 / steps as f64);
    [
        ConstantConfig::new(lr).into(),
        StepConfig::new(lr, 0.5, part(5)).into(),
        MultiStepConfig::new(lr, 0.2, vec![part(2), 3 * part(4)]).into(),
        ExponentialConfig::new(lr, 3.0 * per_run).into(),
        InverseConfig::new(lr, 9.0 * per_run).into(),
        InverseSqrtConfig::new(lr, tenth).into(),
        PolynomialConfig::new(steps).with_initial_lr(lr).into(),
        LinearConfig::new(lr, steps).into(),
        CosineConfig::new(lr, steps).into(),
        WarmupConfig::new(tenth, CosineConfig::new(lr, 9 * tenth)).into(),
        SlantedTriangularConfig::new(steps).with_max_lr(lr).into(),
        NoamConfig::new(1)
            .with_warmup_steps(tenth)
            .with_factor(lr * (tenth as f64).sqrt())
            .into(),
        WarmupNoamConfig::new()
            .with_warmup_steps(tenth)
            .with_factor(lr * tenth as f64)
            .into(),
        WarmupStableDecayConfig::new(lr, steps / 10, steps / 5, steps).into(),
        OneCycleConfig::new(lr, steps.max(2)).into(),
        TriangularConfig::new(lr / 10.0, lr, part(8)).into(),
        Triangular2Config::new(lr / 10.0, lr, part(8)).into(),
        ExpRangeConfig::new(lr / 10.0, lr, part(8), 0.1_f64.powf(per_run)).into(),
        CyclicalCosineConfig::new(lr, steps, 4).into(),
        CyclicalStepConfig::new()
            .with_max_lr(lr)
            .with_min_lr(lr / part(4) as f64)
            .with_cycle_length(part(4))
            .into(),
        CyclicalPolynomialConfig::new(part(4))
            .with_initial_lr(lr)
            .into(),
        WarmRestartsConfig::new(lr, steps.div_ceil(7))
            .with_period_factor(2.0)
            .into(),
    ]
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    #[rstest]
    fn every_named_schedule_peaks_at_its_rate(
        #[values(2, 3, 5, 7, 15, 20, 101, 4690)] steps: u64,
        #[values(1e-6, 0.1, 30.0)] lr: f64,
    ) {
        for name in super::names().split(", ") {
            let schedule = super::schedule(name, lr, steps).unwrap().build().unwrap();
            let peak = (0..steps)
                .map(|step| schedule.lr_at(step))
                .fold(0.0, f64::max);
            assert!((0.999..1.000_001).contains(&(peak / lr)), "{name}: {peak}");
        }
    }
}

//! The cost of one rate, beside Burn's cosine scheduler.

use std::hint::black_box;
use std::time::Duration;

use burn::lr_scheduler::cosine::CosineAnnealingLrSchedulerConfig;
use criterion::Criterion;
use descent_schedule::*;

fn main() -> Result<(), String> {
    const STEPS: u64 = 1 << 20;
    let cosine = CosineConfig::new(0.1, STEPS);
    let restarts = RestartsConfig::new(1000, CosineConfig::new(0.1, 1000))
        .with_period_factor(2.0)
        .with_peak_decay(0.9);
    let configs: [ScheduleConfig; 10] = [
        cosine.clone().into(),
        StepConfig::new(0.1, 0.9, 1000).into(),
        MultiStepConfig::new(0.1, 0.9, (0..100).map(|i| i * 10_000).collect()).into(),
        CyclicalPolynomialConfig::new(1000).with_power(1.5).into(),
        NoamConfig::new(512).into(),
        OneCycleConfig::new(0.1, STEPS).into(),
        ExpRangeConfig::new(0.0, 0.1, 1000, 0.99999).into(),
        WarmRestartsConfig::new(0.1, 10)
            .with_period_factor(2.0)
            .into(),
        restarts.clone().into(),
        ProductConfig::new(vec![
            WarmupConfig::new(1000, restarts).into(),
            InverseConfig::new(1.0, 1e-4).into(),
        ])
        .into(),
    ];

    let second = Duration::from_secs(1);
    let mut criterion = Criterion::default()
        .warm_up_time(second / 4)
        .measurement_time(second)
        .configure_from_args();
    for config in configs {
        let (schedule, mut step) = (config.build()?, 0);
        criterion.bench_function(&format!("lr_at/{}", config.kind()), |b| {
            b.iter(|| {
                step = (step + 1) % STEPS;
                schedule.lr_at(black_box(step))
            })
        });
    }
    let burns = CosineAnnealingLrSchedulerConfig::new(0.1, STEPS as usize).init()?;
    for (name, start) in [("descent", cosine.init()?), ("burn", burns)] {
        let (mut scheduler, mut step) = (start.clone(), 0);
        criterion.bench_function(&format!("cosine_scheduler_step/{name}"), |b| {
            b.iter(|| {
                // Past its end a cosine is cheaper, so both start over.
                step = (step + 1) % STEPS;
                if step == 0 {
                    scheduler = start.clone();
                }
                scheduler.step()
            })
        });
    }
    criterion.final_summary();
    Ok(())
}

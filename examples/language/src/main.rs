//! Trains a small transformer on text: groups, a warmup, a guarded step, checkpoints and resuming.

mod model;
mod text;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, ensure};
use burn::optim::GradientsParams;
use burn::prelude::*;
use clap::Parser;
use descent_checkpoint::{Checkpoints, Run};
use descent_optim::{GuardConfig, GuardState, OptimizerConfig, StepOutcome, averaged, grouped};
use descent_schedule::{ConstantConfig, CosineConfig, WarmupConfig};
use indicatif::{ProgressBar, ProgressStyle};
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use model::Model;
use text::Text;

const WARMUP: u64 = 50;
/// The steps between two checkpoints, each with a look at a part of the validation text.
const INTERVAL: u64 = 50;

/// Trains a small transformer on text. Run the same command again to resume
#[derive(Parser)]
struct Args {
    /// Your own text, in UTF-8 [default: Tiny Shakespeare]
    #[arg(long, value_name = "FILE")]
    text: Option<PathBuf>,
    /// An optimizer's name, which takes this task's decays, or its whole config in JSON
    #[arg(long, default_value = "muon")]
    optimizer: String,
    /// The highest learning rate
    #[arg(long, default_value_t = 0.02)]
    lr: f64,
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u64).range(1..))]
    steps: u64,
    /// Decides the first weights and the batches
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// The folder for the checkpoints and for history.json
    #[arg(long, default_value = "results/language")]
    out: PathBuf,
}

/// What a checkpoint holds besides the model, the optimizer and the schedule.
#[derive(Default, Serialize, Deserialize)]
struct History {
    settings: Value,
    /// It has a loss scale once that is turned on, for f16.
    #[serde(default)]
    guard: GuardState,
    skipped_steps: u64,
    /// Of training alone.
    seconds: f64,
    /// The step, the seconds and the loss at each checkpoint.
    curve: Vec<(u64, f64, f64)>,
}

fn main() -> Result<()> {
    let args = Args::parse();
    let (text, config) = (Text::read(args.text.as_deref())?, args.optimizer()?);
    let device = Device::flex().autodiff();
    let validation = text.validation_batches(&device.clone().inner());
    // Batches depend on the step alone, so that a resumed run sees the same ones.
    let generator = |step: u64| Xoshiro256PlusPlus::seed_from_u64(args.seed.rotate_left(32) ^ step);

    device.seed(args.seed);
    let model = Model::new(text.symbols.len(), &device);
    // Only the blocks' matrices are decayed, and only they take Muon's step.
    let optimizer = grouped(config, &model, &["head"])?;
    let scheduler = match config {
        OptimizerConfig::ScheduleFreeAdamW(_) => ConstantConfig::new(args.lr).init()?,
        _ => WarmupConfig::new(
            WARMUP,
            CosineConfig::new(args.lr, args.steps.saturating_sub(WARMUP).max(1)),
        )
        .init()?,
    };

    let settings = json!({"text": text.fingerprint(), "optimizer": config, "lr": args.lr, "steps": args.steps, "seed": args.seed});
    let mut run = Run::new(
        model,
        optimizer,
        scheduler,
        History {
            settings,
            ..History::default()
        },
    );
    let checkpoints = Checkpoints::new(&args.out);
    if let Some(checkpoint) = checkpoints.latest()? {
        let is_this_run = is_within(
            &checkpoint.extra::<History>()?.settings,
            &run.extra.settings,
        );
        ensure!(
            is_this_run,
            "{} holds a run with other settings; choose another --out",
            args.out.display()
        );
        checkpoint.restore(&mut run)?;
        println!("Resuming at step {}.", run.step);
    }

    let guard = GuardConfig::new().with_max_norm(Some(1.0)).init();
    let mut guard = guard.with_state(run.extra.guard);

    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len}, {eta} left{msg}")?;
    let progress = ProgressBar::new(args.steps)
        .with_style(style)
        .with_position(run.step);
    while run.step < args.steps {
        let start = Instant::now();
        let loss = run
            .model
            .loss(text.training_batch(generator(run.step), &device));
        let grads = GradientsParams::from_grads(guard.scale_loss(loss).backward(), &run.model);
        let report;
        (run.model, report) =
            guard.step(&mut run.optimizer, run.scheduler.step(), run.model, grads);
        run.extra.skipped_steps += u64::from(report.outcome == StepOutcome::Skipped);
        run.extra.seconds += start.elapsed().as_secs_f64();
        run.step += 1;
        progress.inc(1);

        if run.step.is_multiple_of(INTERVAL) || run.step == args.steps {
            let model = averaged(&run.optimizer, &run.model).valid();
            let loss = mean_loss(&model, validation.iter().step_by(10));
            ensure!(loss.is_finite(), "the run diverged; try a lower --lr");
            progress.set_message(format!(", loss {loss:.3}"));
            run.extra.curve.push((run.step, run.extra.seconds, loss));
            run.extra.guard = guard.state();
            checkpoints.save(&run)?;
        }
    }
    progress.finish_and_clear();

    let model = averaged(&run.optimizer, &run.model).valid();
    let loss = mean_loss(&model, validation.iter());
    let history = json!({"validation_loss": loss, "run": run.extra});
    std::fs::write(args.out.join("history.json"), history.to_string())?;
    println!(
        "The validation loss is {loss:.3}, with {} steps skipped. It writes:\n",
        run.extra.skipped_steps
    );
    let sample = model.sample(text.validation[0], 300, generator(args.steps));
    let is_printable = |symbol: &char| symbol.is_whitespace() || !symbol.is_control();
    println!(
        "{}",
        String::from_iter(
            sample
                .iter()
                .map(|&index| text.symbols[index])
                .filter(is_printable)
        )
    );
    Ok(())
}

impl Args {
    fn optimizer(&self) -> Result<OptimizerConfig> {
        if self.optimizer.trim_start().starts_with('{') {
            return Ok(serde_json::from_str(&self.optimizer)?);
        }
        let mut options = json!(self.optimizer.to_lowercase().parse::<OptimizerConfig>()?);
        options["weight_decay"] = json!(0.1);
        options["decoupled_weight_decay"] = json!(true);
        if options["beta_2"] == 0.999 {
            options["beta_2"] = json!(0.99);
        }
        match options["kind"].as_str() {
            Some("ademamix") => options["warmup_steps"] = json!(self.steps),
            Some("schedule_free_adamw") => options["warmup_steps"] = json!(WARMUP),
            _ => {}
        }
        Ok(serde_json::from_value(options)?)
    }
}

/// Whether `now` has all that `saved` has. A later version may know more options.
fn is_within(saved: &Value, now: &Value) -> bool {
    match saved.as_object() {
        Some(fields) => fields
            .iter()
            .all(|(name, value)| is_within(value, &now[name])),
        None => saved == now,
    }
}

fn mean_loss<'a>(model: &Model, batches: impl Iterator<Item = &'a Tensor<2, Int>>) -> f64 {
    let (mut total, mut windows) = (0.0, 0.0);
    for batch in batches {
        let count = batch.dims()[0] as f64;
        total += count * model.loss(batch.clone()).into_scalar::<f64>();
        windows += count;
    }
    total / windows
}

//! Trains a small transformer on text: groups, a warmup, a guarded step, checkpoints, resuming and fine-tuning.

mod history;
mod model;
mod source;
mod text;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, ensure};
use burn::optim::GradientsParams;
use burn::prelude::*;
use clap::Parser;
use descent_checkpoint::{Checkpoints, Run, Seed};
use descent_optim::{Groups, GuardConfig, OptimizerConfig, StepOutcome, averaged};
use descent_schedule::{ConstantConfig, CosineConfig, WarmupConfig};
use indicatif::{ProgressBar, ProgressStyle};
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use serde_json::json;

use history::{History, Settings};
use model::{LAYERS, Model};
use source::Source;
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
    /// Fine-tunes the run in this folder, whose tables grow by the text's new characters
    #[arg(long, value_name = "RUN")]
    from: Option<PathBuf>,
    /// With --from: each layer's rate as a share of the next one's
    #[arg(long, default_value_t = 0.75, requires = "from")]
    layer_decay: f64,
}

/// The run at its newest checkpoint, or else at its start.
fn open(
    args: &Args,
    checkpoints: &Checkpoints,
    device: &Device,
) -> Result<(Run<Model, History>, Text)> {
    let latest = checkpoints.latest()?;
    let saved = latest
        .as_ref()
        .map(|checkpoint| checkpoint.extra::<History>())
        .transpose()?;
    // A run that has a checkpoint no longer needs the one that it started from.
    let source = (args.from.as_deref().filter(|_| saved.is_none()))
        .map(Source::open)
        .transpose()?;
    let known = (saved.as_ref().map(|saved| &saved.symbols))
        .or(source.as_ref().map(|source| &source.symbols));
    let text = Text::read(args.text.as_deref(), known.map_or(&[], Vec::as_slice))?;
    let settings = args.settings(&text)?;
    ensure!(
        saved.is_none_or(|saved| saved.settings == settings),
        "{} holds a run with other settings; choose another --out",
        args.out.display()
    );

    let symbols = source
        .as_ref()
        .map_or(&text.symbols, |source| &source.symbols)
        .len();
    let model = Seed::new(args.seed).init(device, || Model::new(symbols, device));
    // Only the blocks' matrices are decayed, and only they take Muon's step.
    let mut groups = Groups::new(settings.optimizer, &model).spare("head")?;
    if args.from.is_some() {
        groups = groups.layer_decay(args.layer_decay, LAYERS)?;
    }
    let scheduler = match settings.optimizer {
        OptimizerConfig::ScheduleFreeAdamW(_) => ConstantConfig::new(args.lr).init()?,
        _ => WarmupConfig::new(
            WARMUP,
            CosineConfig::new(args.lr, args.steps.saturating_sub(WARMUP).max(1)),
        )
        .init()?,
    };
    let mut run = Run::new(
        model,
        groups.try_init()?,
        scheduler,
        History::new(settings, text.symbols.clone()),
    );

    if let Some(checkpoint) = latest {
        checkpoint.restore(&mut run)?;
        println!("Resuming at step {}.", run.step);
        if run.extra.symbols.is_empty() {
            run.extra.symbols = text.symbols.clone();
            checkpoints.save(&run)?;
        }
    } else if let Some(source) = source {
        let (report, new) = (
            source.weights.load_into(&mut run.model)?,
            text.symbols.len() - symbols,
        );
        run.model.grow(&mut run.optimizer, new)?;
        println!("{report} The text has {new} new characters.");
    }
    Ok((run, text))
}

fn main() -> Result<()> {
    let args = Args::parse();
    let (checkpoints, device) = (Checkpoints::new(&args.out), Device::flex().autodiff());
    let (mut run, text) = open(&args, &checkpoints, &device)?;
    let validation = text.validation_batches(&device.clone().inner());
    // Batches depend on the step alone, so that a resumed run sees the same ones. The model has no dropout.
    let generator = |step| Xoshiro256PlusPlus::seed_from_u64(Seed::new(args.seed).at(step));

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
    fn settings(&self, text: &Text) -> Result<Settings> {
        Ok(Settings {
            text: text.fingerprint(),
            optimizer: self.optimizer()?,
            lr: self.lr,
            steps: self.steps,
            seed: self.seed,
            from: (self.from.as_ref())
                .map(|folder| (folder.display().to_string(), self.layer_decay)),
        })
    }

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

fn mean_loss<'a>(model: &Model, batches: impl Iterator<Item = &'a Tensor<2, Int>>) -> f64 {
    let (mut total, mut windows) = (0.0, 0.0);
    for batch in batches {
        let count = batch.dims()[0] as f64;
        total += count * model.loss(batch.clone()).into_scalar::<f64>();
        windows += count;
    }
    total / windows
}

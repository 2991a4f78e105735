//! The `compare` command, and what runs with no command.

use std::collections::HashSet;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use serde_json::json;
use sha2::{Digest, Sha256};

use super::{CommonArgs, Setup};
use crate::backend::Backend;
use crate::data::{census, mnist};
use crate::methods::{self, Method, MethodArgs};
use crate::report::comparison::Comparison;
use crate::report::{self, Author};
use crate::results::{History, Outcome};
use crate::training::{Training, batches_per_epoch};
use crate::tuning::Search;
use crate::{book, console, files, parallel};

/// Train with several methods and compare them; by default the book's seven
#[derive(clap::Args)]
#[command(after_help = methods::help())]
pub struct Args {
    /// Decides the first weights, the batches and the dropout. List several with commas
    #[arg(long, default_value = "0", value_delimiter = ',')]
    seed: Vec<u64>,
    /// Choose each method's rate on a fifth of the training rows: from six around its own, or from
    /// several that --lr lists
    #[arg(long)]
    tune: bool,
    /// How many runs go side by side [default: one per core]
    #[arg(long)]
    jobs: Option<NonZeroUsize>,
    #[command(flatten)]
    common: CommonArgs,
    #[command(flatten)]
    methods: MethodArgs,
}

pub fn run(args: &Args) -> Result<()> {
    let mut seen = HashSet::new();
    ensure!(
        args.seed.iter().all(|seed| seen.insert(seed)),
        "--seed lists a seed twice"
    );
    let setup = args.common.prepare()?;
    let books = book::methods(batches_per_epoch(&setup.data));
    let (methods, searches) = match args.tune {
        true => tune(args, &setup, &books)?,
        false => (args.methods.resolve(&books, setup.steps())?, Vec::new()),
    };
    let out = &args.common.out;
    let comparison = Comparison {
        searches,
        is_judged: setup.data.is_users || methods != books,
        ..compare(&setup, &methods, &args.seed, args.jobs, Some(out))?
    };
    report::make_room(out, Author::Compare)?;
    comparison.publish(out)
}

/// The methods at their best rates under the first seed, and how those were found.
fn tune(args: &Args, setup: &Setup, defaults: &[Method]) -> Result<(Vec<Method>, Vec<Search>)> {
    let mut requests = args.methods.without_several_rates(defaults)?;
    let held_out = Setup::new(
        setup.data.without_test_rows(),
        setup.epochs,
        setup.backend,
        setup.device.clone(),
    );
    ensure!(
        held_out.data.train.len() > 0,
        "there are too few training examples to hold any out"
    );
    let (mut searches, mut trials) = (Vec::new(), Vec::new());
    for (request, method) in requests
        .iter()
        .zip(methods::resolve_all(&requests, setup.steps())?)
    {
        let search = Search::new(
            &method.name,
            request,
            args.methods.several_rates()?.as_deref(),
        )?;
        trials.extend(search.methods(request, held_out.steps())?);
        searches.push(search);
    }
    let mut outcomes = compare(
        &held_out,
        &trials,
        &args.seed[..1],
        args.jobs,
        Some(&args.common.out),
    )?
    .outcomes
    .into_iter();
    for (request, search) in requests.iter_mut().zip(&mut searches) {
        search.record(outcomes.by_ref());
        if let Some(rate) = search.rate_to_run() {
            *request = request.at(rate);
        }
    }
    Ok((methods::resolve_all(&requests, setup.steps())?, searches))
}

/// The book's methods on both embedded data sets. It writes no file.
pub fn tour() -> Result<()> {
    for data in [mnist::sample()?, census::load()?] {
        let setup = Setup::new(
            data,
            book::EARLY_EPOCHS as u64,
            Backend::Flex,
            Backend::Flex.device()?,
        );
        let methods = book::methods(batches_per_epoch(&setup.data));
        compare(&setup, &methods, &[0], None, None)?
            .report()?
            .print();
    }
    console::say("For more methods, your own data and charts: descent-mlp compare --help");
    Ok(())
}

/// Runs every method under every seed. Runs that have finished in `out` before are not repeated.
pub(super) fn compare<'a>(
    setup: &'a Setup,
    methods: &'a [Method],
    seeds: &[u64],
    workers: Option<NonZeroUsize>,
    out: Option<&Path>,
) -> Result<Comparison<'a>> {
    let kept = out.map(|out| KeptRuns::open(out, setup)).transpose()?;
    let jobs = methods
        .iter()
        .flat_map(|method| seeds.iter().map(move |&seed| (method, seed)));
    let jobs: Vec<_> = jobs
        .map(|(method, seed)| {
            (
                method,
                seed,
                kept.as_ref().and_then(|kept| kept.find(method, seed)),
            )
        })
        .collect();
    let finished = jobs
        .iter()
        .filter(|(_, _, history)| history.is_some())
        .count();
    if finished > 0 {
        console::say(format!(
            "{finished} of {} runs have finished before, and are kept.",
            jobs.len()
        ));
    }

    let progress = setup.progress_bar(jobs.len() - finished)?;
    let outcomes = parallel::map(
        &jobs,
        workers.unwrap_or(setup.default_workers()),
        |&(method, seed, ref history)| {
            if let Some(history) = history.clone() {
                return Ok(Outcome {
                    method,
                    seed,
                    history,
                });
            }
            let mut training = Training::new(&setup.data, method, seed, &setup.device)?;
            while training.goes_on(setup.epochs) {
                training = training.epoch();
                progress.inc(1);
            }
            let history = training.run.extra.history;
            if let Some(kept) = &kept {
                files::write(&kept.path(method, seed), serde_json::to_vec(&history)?)?;
            }
            Ok(Outcome {
                method,
                seed,
                history,
            })
        },
    )?;
    progress.finish_and_clear();
    Ok(Comparison {
        data: &setup.data,
        epochs: setup.epochs,
        outcomes,
        searches: Vec::new(),
        is_judged: false,
    })
}

/// One file per finished run, named by a hash of all that decides its figures.
struct KeptRuns {
    folder: PathBuf,
    setup: serde_json::Value,
}

impl KeptRuns {
    fn open(out: &Path, setup: &Setup) -> Result<Self> {
        let folder = out.join("runs");
        files::create_folder(&folder)?;
        let setup = json!([
            env!("CARGO_PKG_VERSION"),
            setup.data.fingerprint(),
            setup.epochs,
            setup.data.batch_size,
            setup.backend
        ]);
        Ok(Self { folder, setup })
    }

    fn path(&self, method: &Method, seed: u64) -> PathBuf {
        let key = json!([self.setup, method.optimizer, method.schedule, seed]).to_string();
        self.folder
            .join(format!("{}.json", files::hex(&Sha256::digest(key)[..16])))
    }

    /// A damaged file counts as none, since running again gives the same figures.
    fn find(&self, method: &Method, seed: u64) -> Option<History> {
        let history: History =
            serde_json::from_slice(&std::fs::read(self.path(method, seed)).ok()?).ok()?;
        (history.epochs.len() == history.seconds_per_step.len()).then_some(history)
    }
}

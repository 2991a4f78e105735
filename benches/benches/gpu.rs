//! Whole steps on wgpu, beside Burn's AdamW in the same run. An argument keeps only the models and the
//! steps whose names contain it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use burn::module::Param;
use burn::optim::{GradientsParams, ModuleOptimizer};
use burn::prelude::*;
use burn::tensor::Distribution;
use cubecl::logging::{LaunchObservation, LaunchObserver};
use descent_benches::{Network, Timing, Transformer};
use descent_optim::{GuardConfig, OptimizerConfig};

/// The first ones compile kernels, and are left out.
const WARM_ROUNDS: usize = 3;
const ROUNDS: usize = 15;

const BURNS: &str = "Burn's AdamW";

#[derive(Default)]
struct Launches(AtomicUsize);

impl LaunchObserver for Launches {
    fn launched(&self, _: &'static str) {
        self.0.fetch_add(1, Relaxed);
    }
}

type Step<M> = Box<dyn FnMut(M, GradientsParams) -> M>;

fn steps<M: Module>() -> Vec<(&'static str, Step<M>)> {
    let ours = |json: &str| {
        let config: OptimizerConfig = serde_json::from_str(json).expect("the options exist");
        config.init()
    };
    let plain = |mut optimizer: ModuleOptimizer| -> Step<M> {
        Box::new(move |model, grads| optimizer.step(1e-3, model, grads))
    };
    let [adamw, mut holding, mut guarded] = [r#"{"kind": "adamw"}"#; 3].map(ours);
    let mut guard = GuardConfig::new().with_max_norm(Some(0.1)).init();
    vec![
        (BURNS, plain(burn::optim::AdamWConfig::new().init())),
        ("AdamW", plain(adamw)),
        // The `Learner` keeps the old model until the step is over.
        (
            "AdamW, as the `Learner` steps",
            Box::new(move |model, grads| holding.step(1e-3, model.clone(), grads)),
        ),
        (
            "AdamW, guarded",
            Box::new(move |model, grads| guard.step(&mut guarded, 1e-3, model, grads).0),
        ),
        (
            "AdamW, int8 state",
            plain(ours(r#"{"kind": "adamw", "state_precision": "int8"}"#)),
        ),
        ("LAMB", plain(ours(r#"{"kind": "lamb"}"#))),
        ("LARS", plain(ours(r#"{"kind": "lars"}"#))),
        ("Adafactor", plain(ours(r#"{"kind": "adafactor"}"#))),
    ]
}

/// Whether `name` is asked for, or none of the `names` is.
fn is_chosen(name: &str, names: &[&str]) -> bool {
    let asked = Vec::from_iter(std::env::args().skip(1));
    let matches = |name: &str| asked.iter().any(|part| name.contains(part));
    matches(name) || !names.iter().any(|name| matches(name))
}

fn race<M: Module>(
    label: &str,
    device: &Device,
    new: impl Fn() -> M,
    grads: impl Fn(&M) -> GradientsParams,
) {
    let launches = Arc::new(Launches::default());
    let _observation = LaunchObservation::new(launches.clone());
    let mut steps = steps::<M>();
    let names = Vec::from_iter(steps.iter().map(|(name, _)| *name).skip(1));
    steps.retain(|(name, _)| *name == BURNS || is_chosen(name, &names));
    let mut models = Vec::from_iter(steps.iter().map(|_| Some(new())));
    let mut results = vec![(Vec::new(), Vec::new(), 0); steps.len()];
    for _ in 0..WARM_ROUNDS + ROUNDS {
        for (((_, step), place), (totals, hosts, count)) in
            steps.iter_mut().zip(&mut models).zip(&mut results)
        {
            let model = place.take().expect("it is put back");
            let grads = grads(&model);
            device.sync().expect("the device works");
            launches.0.store(0, Relaxed);

            let start = Instant::now();
            *place = Some(step(model, grads));
            device.flush().expect("the device works");
            hosts.push(start.elapsed().as_secs_f64());
            device.sync().expect("the device works");
            totals.push(start.elapsed().as_secs_f64());
            *count = launches.0.load(Relaxed);
        }
    }
    let timing = |seconds: &[f64]| Timing::of(seconds[WARM_ROUNDS..].to_vec());
    for ((name, _), (totals, hosts, count)) in steps.iter().zip(&results) {
        let (total, host) = (timing(totals), timing(hosts));
        let ratio = timing(&results[0].0).median / total.median;
        println!("| {label} | {name} | {total} | {ratio:.2} | {host} | {count} |");
    }
}

fn race_on_tensors(label: &str, device: &Device, count: usize, shape: [usize; 2]) {
    let random = || Tensor::<2>::random(shape, Distribution::Normal(0.0, 0.02), device);
    let new = || Vec::from_iter((0..count).map(|_| Param::from_tensor(random().autodiff())));
    race(label, device, new, |model| {
        let mut grads = GradientsParams::new();
        model
            .iter()
            .for_each(|param| grads.register(param.id, random()));
        grads
    });
}

fn main() {
    let device = Device::wgpu(Default::default());
    let models @ [small, narrow, large] = [
        "200 tensors of 1,024",
        "narrow transformer",
        "4 tensors of a million",
    ];
    println!(
        "| model | step | time until the GPU is done | speed relative to Burn's AdamW | time until the step is submitted | launches |"
    );
    println!("|{}", " --- |".repeat(6));
    if is_chosen(small, &models) {
        race_on_tensors(small, &device, 200, [32, 32]);
    }
    if is_chosen(narrow, &models) {
        let new = || Transformer::narrow().fork(&device.clone().autodiff());
        race(narrow, &device, new, |model| {
            GradientsParams::from_grads(model.loss().backward(), model)
        });
    }
    if is_chosen(large, &models) {
        race_on_tensors(large, &device, 4, [1024, 1024]);
    }
}

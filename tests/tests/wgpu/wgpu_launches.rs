//! What the GPU kernel launches and allocates. Burn's own kernels, such as a copy, show by their names.

use std::sync::{Arc, Mutex};

use burn::module::Param;
use burn::optim::{GradientsParams, ModuleOptimizer};
use burn::prelude::*;
use burn::tensor::DType::{self, F16, F32};
use burn::train::{InferenceStep, Learner, TrainOutput, TrainStep};
use cubecl::logging::{LaunchObservation, LaunchObserver};
use descent_optim::{GuardConfig, OptimizerConfig, clip_grad_norm};
use serde_json::{Value, json};

use crate::{pass_in_a_child, waves, wgpu};

#[derive(Default)]
struct Names(Mutex<Vec<&'static str>>);

impl LaunchObserver for Names {
    fn launched(&self, name: &'static str) {
        self.0.lock().unwrap().push(name);
    }
}

#[derive(Module, Debug)]
struct Model {
    params: Vec<Param<Tensor<2>>>,
}

impl TrainStep for Model {
    type Input = ();
    type Output = ();

    fn step(&self, (): ()) -> TrainOutput<()> {
        unreachable!("the test brings the gradients")
    }
}

impl InferenceStep for Model {
    type Input = ();
    type Output = ();

    fn step(&self, (): ()) {}
}

impl Model {
    fn new(count: usize, shape: [usize; 2], dtype: DType) -> Self {
        let new = |index| Param::from_tensor(waves(shape, index as f32, &wgpu(), dtype).autodiff());
        let params = (0..count).map(new).collect();
        Self { params }
    }

    fn grads(&self) -> GradientsParams {
        let mut grads = GradientsParams::new();
        for param in &self.params {
            grads.register(param.id, waves(param.dims(), 0.5, &wgpu(), param.dtype()));
        }
        grads
    }
}

fn optimizer(options: Value) -> ModuleOptimizer {
    serde_json::from_value::<OptimizerConfig>(options)
        .unwrap()
        .init()
}

/// The kernels that `work` launches.
fn launched(work: impl FnOnce()) -> Vec<&'static str> {
    wgpu().sync().unwrap();
    let names = Arc::new(Names::default());
    let _observation = LaunchObservation::new(names.clone());
    work();
    wgpu().sync().unwrap();
    names.0.lock().unwrap().clone()
}

#[track_caller]
fn only_descents(names: &[&str]) -> usize {
    assert!(
        !names.is_empty() && names.iter().all(|name| name.starts_with("descent_")),
        "{names:?}"
    );
    names.len()
}

/// The kernels of the second step. The first also clears the state.
fn of_a_step(
    model: Model,
    mut step: impl FnMut(Model, GradientsParams) -> Model,
) -> Vec<&'static str> {
    let grads = model.grads();
    let model = step(model, grads);
    let (grads, mut kept) = (model.grads(), None);
    launched(|| kept = Some(step(model, grads)))
}

fn of_a_plain_step(options: Value, model: Model) -> Vec<&'static str> {
    let mut optimizer = optimizer(options);
    of_a_step(model, |model, grads| optimizer.step(0.01, model, grads))
}

#[test]
#[ignore = "another test runs it in a child process, because the launches are the whole process's"]
fn count_for_small_tensors() {
    let (adamw, model) = (
        || optimizer(json!({"kind": "adamw"})),
        || Model::new(200, [32, 32], F32),
    );
    let plain = only_descents(&of_a_plain_step(json!({"kind": "adamw"}), model()));
    // The software driver has bindings for seven tensors, and a long queue is cut once.
    assert!(plain <= 200_usize.div_ceil(7) + 1, "{plain}");
    let inexact = of_a_plain_step(json!({"kind": "adamw", "exact_resume": false}), model());
    assert_eq!(inexact.len(), plain);

    let (mut guard, mut optimizer) = (GuardConfig::new().with_max_norm(Some(1.0)).init(), adamw());
    let guarded = of_a_step(model(), |model, grads| {
        guard.step(&mut optimizer, 0.01, model, grads).0
    });
    assert!(only_descents(&guarded) <= 40, "{guarded:?}");
    let clipped = of_a_step(model(), |model, mut grads| {
        clip_grad_norm(&model, &mut grads, 1.0);
        optimizer.step(0.01, model, grads)
    });
    assert!(only_descents(&clipped) <= 60, "{clipped:?}");

    let (mut target, online) = (model().valid(), model());
    let blended = launched(|| descent_optim::blend(&mut target, &online, 0.01).unwrap());
    assert!(only_descents(&blended) <= plain, "{blended:?}");

    // It holds the old parameters during the step.
    let mut learner = Learner::new(model(), adamw(), 0.01);
    learner.lr_step();
    let [_, second] = [0, 1].map(|_| {
        let grads = learner.model().grads();
        launched(|| learner.optimizer_step(grads))
    });
    assert!(only_descents(&second) <= plain + 1, "{second:?}");
}

#[test]
fn small_tensors_share_launches_and_none_is_copied() {
    pass_in_a_child("wgpu_launches::count_for_small_tensors");
}

#[test]
#[ignore = "another test runs it in a child process, because the launches are the whole process's"]
fn count_for_a_large_tensor() {
    let average = json!({"kind": "uniform"});
    for (options, dtype, expected) in [
        (json!({"kind": "adamw", "average": average}), F32, 1),
        (json!({"kind": "adamw", "state_precision": "int8"}), F16, 1),
        (
            json!({"kind": "rmsprop", "bounds": [0, 1], "lr_multiplier": 2}),
            F32,
            1,
        ),
        (json!({"kind": "lamb"}), F32, 3),
        (json!({"kind": "lars"}), F32, 3),
        (json!({"kind": "adafactor"}), F32, 6),
    ] {
        let names = of_a_plain_step(options.clone(), Model::new(1, [520, 512], dtype));
        assert_eq!(only_descents(&names), expected, "{options}");
    }

    let muon = of_a_plain_step(json!({"kind": "muon"}), Model::new(1, [32, 32], F32));
    let burns = muon
        .iter()
        .filter(|name| !name.starts_with("descent_") && !name.contains("matmul"));
    // The zeros that the direction is written to.
    assert!(burns.count() <= 1, "{muon:?}");
}

#[test]
fn a_large_tensor_takes_one_launch_and_a_norm_two_more() {
    pass_in_a_child("wgpu_launches::count_for_a_large_tensor");
}

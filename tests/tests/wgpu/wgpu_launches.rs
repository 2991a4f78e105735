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

    let factored = of_a_plain_step(json!({"kind": "adafactor"}), model());
    assert!(only_descents(&factored) <= 200, "{}", factored.len());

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

/// A tensor whose rows of `width` are padded to `pitch`, as CUDA's allocator pads them.
fn padded([a, b, c, width]: [usize; 4], pitch: usize, dtype: DType) -> Tensor<4> {
    let rows = waves([a * b * c, pitch], 0.5, &wgpu(), dtype);
    rows.reshape([a, b, c, pitch]).narrow(3, 0, width)
}

#[test]
#[ignore = "another test runs it in a child process, because the launches are the whole process's"]
fn count_for_padded_tensors() {
    // Each is large enough for a launch of its own. The order is that of the gradient's axes in memory.
    for (shape, pitch, order, grads_pitch, dtype) in [
        ([1, 1, 2800, 96], 128, [0, 1, 2, 3], 128, F32),
        ([1, 1, 8, 50_257], 50_304, [0, 1, 2, 3], 50_304, F32),
        ([1, 1, 704, 384], 512, [0, 1, 2, 3], 512, F16),
        ([192, 160, 3, 3], 4, [1, 0, 2, 3], 4, F32),
        ([192, 160, 3, 3], 3, [0, 2, 3, 1], 256, F32),
    ] {
        let param = Param::from_tensor(padded(shape, pitch, dtype).autodiff());
        let (id, inverse) = (
            param.id,
            [0, 1, 2, 3].map(|axis| order.iter().position(|&own| own == axis).unwrap()),
        );
        let grad = || padded(order.map(|axis| shape[axis]), grads_pitch, dtype).permute(inverse);
        let (mut guard, mut optimizer) = (
            GuardConfig::new().with_max_norm(Some(1.0)).init(),
            optimizer(json!({"kind": "adamw"})),
        );
        let mut model = Some(param);
        let mut step = |is_held: bool, is_clipped: bool| {
            let (mut grads, param) = (GradientsParams::new(), model.take().unwrap());
            grads.register(id, grad());
            let _held = is_held.then(|| param.clone());
            launched(|| {
                if is_clipped {
                    clip_grad_norm(&param, &mut grads, 2.0);
                }
                model = Some(guard.step(&mut optimizer, 0.01, param, grads).0);
            })
        };
        step(false, false);
        assert_eq!(only_descents(&step(false, false)), 2, "{shape:?}");
        assert_eq!(only_descents(&step(false, true)), 4, "{shape:?}");
        if order.is_sorted() {
            assert_eq!(only_descents(&step(true, false)), 2, "{shape:?}");
        }
    }
}

#[test]
fn padded_rows_and_a_convolutions_gradient_are_not_copied() {
    pass_in_a_child("wgpu_launches::count_for_padded_tensors");
}

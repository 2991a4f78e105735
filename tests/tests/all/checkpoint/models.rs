//! Models that are lazy, shared, frozen, cast, of mixed types, or very large.

use burn::module::{ModuleMapper, Param, ParamId};
use burn::nn::{BatchNorm, BatchNormConfig, Linear, LinearConfig};
use burn::optim::{GradientsParams, MuonConfig};
use burn::prelude::*;
use burn::tensor::DType::{self, BF16, F32};
use descent_checkpoint::{Checkpoints, ErrorKind, Run};
use descent_optim::AdamConfig;
use rstest::rstest;
use tempfile::TempDir;

use super::{Fill, Net, NetRun, blank, named, numbers, run_of, train, trained, waves};

#[derive(Module, Debug)]
struct WithSpare {
    norm: BatchNorm,
    spare: Linear,
}

#[test]
fn a_forward_pass_before_the_restore_leaves_no_statistics_behind() {
    let device = Device::flex().autodiff();
    let after_one_pass = |shift: f64| {
        let model = WithSpare {
            norm: BatchNormConfig::new(2).init(&device),
            spare: LinearConfig::new(2, 2).init(&device),
        };
        model
            .norm
            .forward(waves::<2>([5, 2].into(), 0.0, &device, F32) + shift);
        Run::new(model, named("adam"), 0.1, ())
    };
    let mean = |run: &Run<WithSpare>| run.model.valid().norm.running_mean.value().into_data();
    let folder = TempDir::new().unwrap();
    let (saved, mut run) = (after_one_pass(1.0), after_one_pass(50.0));
    let checkpoint = Checkpoints::new(&folder).save(&saved).unwrap();
    checkpoint.restore(&mut run).unwrap();
    assert_eq!(mean(&run), mean(&saved));
}

#[test]
fn restoring_into_a_clone_leaves_the_original() {
    let folder = TempDir::new().unwrap();
    let early = trained(named("adam"), F32, 1);
    let checkpoint = Checkpoints::new(&folder).save(&early).unwrap();
    let original = trained(named("adam"), F32, 4);
    let mut clone = original.clone();
    checkpoint.restore(&mut clone).unwrap();
    let [clone, original] = [train(clone, 3), train(original, 6)].map(|run| numbers(&run));
    assert_eq!(clone, numbers(&trained(named("adam"), F32, 3)));
    assert_eq!(original, numbers(&trained(named("adam"), F32, 6)));
}

fn one_step<M: Module, const D: usize>(run: &mut Run<M>, params: &[(ParamId, Tensor<D>)]) {
    let mut grads = GradientsParams::new();
    for (id, grad) in params {
        grads.register(*id, grad.clone().inner());
    }
    run.model = run.optimizer.step(0.1, run.model.clone(), grads);
}

fn ones(len: usize) -> Param<Tensor<1>> {
    Param::from_tensor(Tensor::ones([len], &Device::flex().autodiff()))
}

#[test]
fn integers_in_place_of_floats_are_refused_and_nothing_changes() {
    let folder = TempDir::new().unwrap();
    let counts = Param::initialized(ParamId::new(), Tensor::<1, Int>::ones([2], &Device::flex()));
    let saved = Run::new((ones(2), counts), named("adam"), 0.1, ());
    let checkpoint = Checkpoints::new(&folder).save(&saved).unwrap();

    let mut run = Run::new((ones(2), ones(2)), named("adam"), 0.1, ());
    let grad = (run.model.0.id, run.model.0.val());
    one_step(&mut run, &[grad]);
    let error = checkpoint.restore(&mut run).unwrap_err();
    assert!(
        matches!(error.kind(), ErrorKind::UnsupportedType { by: "model", .. }),
        "{error}"
    );
    assert_eq!(run.optimizer.to_record().len(), 2);
}

#[test]
fn an_optimizer_of_matrices_only_saves_and_resumes() {
    let start = || {
        let layer = LinearConfig::new(3, 2).init(&Device::flex().autodiff());
        Run::new(layer.map(&mut Fill(F32)), MuonConfig::new().init(), 0.1, ())
    };
    let stepped = |mut run: Run<Linear>, phase| {
        let grad = (
            run.model.weight.id,
            waves::<2>([3, 2].into(), phase, &Device::flex(), F32),
        );
        one_step(&mut run, &[grad]);
        run
    };
    let folder = TempDir::new().unwrap();
    let (saved, mut run) = (stepped(start(), 0.0), start());
    let checkpoint = Checkpoints::new(&folder).save(&saved).unwrap();
    checkpoint.restore(&mut run).unwrap();
    let [resumed, unbroken] = [run, saved].map(|run| stepped(run, 1.0).model.weight.to_data());
    assert_eq!(resumed, unbroken);
}

#[test]
fn more_tensors_than_burn_reads_are_refused_as_too_large() {
    let folder = TempDir::new().unwrap();
    let model: Vec<_> = (0..34_000).map(|_| ones(1)).collect();
    let grads: Vec<_> = model.iter().map(|param| (param.id, param.val())).collect();
    let mut run = Run::new(model, AdamConfig::new().with_amsgrad(true).init(), 0.1, ());
    one_step(&mut run, &grads);
    let checkpoints = Checkpoints::new(&folder);
    let error = checkpoints.save(&run).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::TooLarge(_)) && !error.is_damage());
    assert!(error.to_string().contains("102000 tensors"), "{error}");
    assert_eq!(checkpoints.list().unwrap(), []);
}

#[test]
fn a_larger_tensor_than_burn_reads_is_refused_before_it_is_written() {
    let folder = TempDir::new().unwrap();
    // A view, which takes no memory.
    let huge = Tensor::<2>::ones([1, 1], &Device::flex()).expand([1 << 16, 1 << 16]);
    let run = Run::new(
        Param::initialized(ParamId::new(), huge),
        named("sgd"),
        0.1,
        (),
    );
    let error = Checkpoints::new(&folder).save(&run).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::TooLarge(_)), "{error}");
}

#[test]
fn an_extra_value_too_deep_to_read_is_not_saved() {
    let folder = TempDir::new().unwrap();
    let deep = (0..300).fold(serde_json::json!(1), |inner, _| vec![inner].into());
    let error = Checkpoints::new(&folder).save(&Run::new(ones(1), named("sgd"), 0.1, deep));
    assert!(matches!(error.unwrap_err().kind(), ErrorKind::Extra(_)));
}

/// Batch norm holds its latest statistics aside, where neither a cast nor a frozen layer sees them.
fn merge_statistics(run: &NetRun) {
    drop(run.model.valid());
}

fn with_first_layer(mut run: NetRun, is_trained: bool) -> NetRun {
    merge_statistics(&run);
    let Net { first, norm, last } = run.model;
    let (first, norm) = match is_trained {
        true => (first.unfreeze(), norm.unfreeze()),
        false => (first.freeze(), norm.freeze()),
    };
    run.model = Net { first, norm, last };
    run
}

#[rstest]
fn one_call_restores_what_was_trained(#[values(true, false)] trained_at_first: bool) {
    let start = || with_first_layer(trained(named("adam"), F32, 0), trained_at_first);
    let switched = || train(with_first_layer(train(start(), 2), !trained_at_first), 4);
    let folder = TempDir::new().unwrap();
    let checkpoint = Checkpoints::new(&folder).save(&switched()).unwrap();

    let mut run = start();
    checkpoint.restore(&mut run).unwrap();
    assert_eq!(run.model.first.weight.is_require_grad(), trained_at_first);
    checkpoint.restore_trainable(&mut run).unwrap();
    assert_eq!(numbers(&train(run, 7)), numbers(&train(switched(), 7)));
}

struct Cast(DType);

impl ModuleMapper for Cast {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let is_trained = param.is_require_grad();
        param.map(|x| x.cast(self.0).detach().set_require_grad(is_trained))
    }
}

#[rstest]
fn a_model_is_cast_before_or_after_a_checkpoint(#[values(true, false)] before: bool) {
    let cast = |mut run: NetRun| {
        merge_statistics(&run);
        run.model = run.model.map(&mut Cast(F32));
        run
    };
    let half = || trained(named("adam"), BF16, 3);
    let folder = TempDir::new().unwrap();
    let saved = if before { cast(half()) } else { half() };
    let mut run = blank(named("adam"));
    let checkpoint = Checkpoints::new(&folder).save(&saved).unwrap();
    checkpoint.restore(&mut run).unwrap();
    let unbroken = numbers(&train(cast(half()), 6));
    assert_eq!(numbers(&train(cast(run), 6)), unbroken);

    let mut restarted = run_of(cast(half()).model, named("adam"));
    (restarted.step, restarted.scheduler, restarted.extra) = (3, saved.scheduler, saved.extra);
    assert_ne!(numbers(&train(restarted, 6)), unbroken);
}

//! `averaged` on a whole model: groups, frozen parts, running statistics and restores.

use burn::module::{Param, ParamGroup};
use burn::nn::{BatchNorm, BatchNormConfig};
use burn::optim::GradientsParams;
use burn::prelude::*;
use descent_checkpoint::{Checkpoints, Run};
use descent_optim::{Average, SgdConfig, WithAverage, averaged};
use rstest::rstest;

#[derive(Module, Debug)]
struct Model {
    /// Averaged, under Burn's optimizer, with no average, and frozen.
    weights: Vec<Param<Tensor<1>>>,
    norm: BatchNorm,
}

impl Model {
    fn observe(&self, value: f32) {
        self.norm
            .forward(Tensor::<2>::full([2, 1], value, &Device::flex().autodiff()));
    }

    fn values(&self) -> Vec<f32> {
        let mean = self.valid().norm.running_mean.value();
        self.weights
            .iter()
            .map(Param::val)
            .chain([mean])
            .map(Tensor::into_scalar)
            .collect()
    }
}

fn start() -> Run<Model> {
    let device = Device::flex().autodiff();
    let weight =
        |index| Param::from_tensor(Tensor::zeros([1], &device)).set_require_grad(index < 3);
    let norm = BatchNormConfig::new(1).with_momentum(0.5).init(&device);
    let optimizer = (SgdConfig::new()
        .with_average(Some(Average::uniform()))
        .init())
    .with_group(
        ParamGroup::from_path("weights.1"),
        burn::optim::SgdConfig::new().build(),
        None,
    )
    .with_group(
        ParamGroup::from_path("weights.2"),
        SgdConfig::new().build(),
        None,
    );
    Run::new(
        Model {
            weights: (0..4).map(weight).collect(),
            norm,
        },
        optimizer,
        1.0,
        (),
    )
}

/// Each step adds 1 to the trained weights.
fn train(mut run: Run<Model>, steps: usize) -> Run<Model> {
    for _ in 0..steps {
        run.model.observe(8.0);
        let loss = -Tensor::cat(run.model.weights.iter().map(Param::val).collect(), 0).sum();
        let grads = GradientsParams::from_grads(loss.backward(), &run.model);
        run.model = run.optimizer.step(1.0, run.model, grads);
    }
    run
}

#[rstest]
fn only_what_has_an_average_changes_and_the_copy_keeps_the_models_form(
    #[values(true, false)] is_training: bool,
) {
    let run = train(start(), 3);
    let model = if is_training {
        run.model
    } else {
        run.model.valid()
    };
    let copy = averaged(&run.optimizer, &model);
    assert_eq!(copy.values(), [2.0, 3.0, 3.0, 0.0, 7.0]);
    assert_eq!(model.values(), [3.0, 3.0, 3.0, 0.0, 7.0]);
    let form = |model: &Model| {
        Vec::from_iter(
            model
                .weights
                .iter()
                .map(|p| (p.id, p.is_autodiff(), p.is_require_grad())),
        )
    };
    assert_eq!(form(&copy), form(&model));
    assert_eq!(form(&copy.train()), form(&model.train()));
}

#[test]
fn refitting_the_copys_statistics_leaves_the_run_alone() {
    let run = train(start(), 3);
    let copy = averaged(&run.optimizer, &run.model);
    (0..2).for_each(|_| copy.observe(-1.0));
    assert_eq!(copy.values()[4], 1.0);
    let [run, unasked] = [train(run, 2), train(start(), 5)];
    assert_eq!(run.model.values(), unasked.model.values());
    assert_eq!(averaged(&run.optimizer, &run.model).values()[0], 3.0);
}

#[test]
fn a_restored_run_has_its_average_before_it_takes_a_step() {
    let (folder, mut run) = (tempfile::TempDir::new().unwrap(), start());
    Checkpoints::new(&folder)
        .save(&train(start(), 3))
        .unwrap()
        .restore(&mut run)
        .unwrap();
    assert_eq!(
        averaged(&run.optimizer, &run.model).values(),
        [2.0, 3.0, 3.0, 0.0, 7.0]
    );
    let run = train(run, 2);
    assert_eq!(averaged(&run.optimizer, &run.model).values()[0], 3.0);
}

#[test]
fn averages_are_found_in_a_wrapper_and_in_one_field() {
    let own = SgdConfig::new().with_average(Some(Average::uniform()));
    let mut run = start();
    run.optimizer = burn::optim::SgdConfig::new().init().with_group(
        ParamGroup::from_path("weights.0"),
        own.build(),
        None,
    );
    let Run {
        model, optimizer, ..
    } = train(run, 3);
    let wrapper = averaged(&optimizer, &vec![model.clone()]);
    assert_eq!(wrapper[0].values(), [2.0, 3.0, 3.0, 0.0, 7.0]);
    let field = averaged(&optimizer, &model.weights[0]);
    assert_eq!(field.val().into_scalar::<f32>(), 2.0);
}

#[test]
fn a_layer_that_is_frozen_later_evaluates_as_it_is() {
    let mut run = start();
    run.optimizer = (SgdConfig::new().with_average(Some(Average::exponential(0.8)))).init();
    let mut run = train(run, 10);
    let average = |run: &Run<Model>| averaged(&run.optimizer, &run.model).values()[0];
    // t − 4·(1 − 0.8^(t − 1))
    assert!((average(&run) - (6.0 + 4.0 * 0.8_f32.powi(9))).abs() < 1e-5);
    run.model.weights[0] = run.model.weights[0].clone().set_require_grad(false);
    assert_eq!(average(&train(run, 5)), 10.0);
}

/// As a GAN's generator is, while its discriminator trains under another optimizer.
#[test]
fn a_valid_part_is_averaged_if_the_optimizer_trains_nothing_else() {
    let run = train(start(), 3);
    let (copy, _) = averaged(&run.optimizer, &(run.model.valid(), start().model));
    assert_eq!(copy.values()[0], 2.0);
}

#[test]
#[should_panic(expected = "keep the result of `valid()` instead of a clone")]
fn an_outdated_clone_of_a_wrapper_does_not_pass_off_other_weights() {
    let Run {
        model,
        mut optimizer,
        ..
    } = train(start(), 3);
    let old = WithAverage::new(model).step(&mut optimizer, |_, model| model);
    let _new = old.clone().step(&mut optimizer, |_, model| model);
    old.valid();
}

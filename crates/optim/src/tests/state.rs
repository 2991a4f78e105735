//! Reading and editing state.

use burn::module::{Module, Param, ParamGroup};
use burn::optim::{GradientsParams, ModuleOptimizer};
use burn::tensor::DType::{self, BF16, F32, F64};
use burn::tensor::Tensor;
use rstest::rstest;

use super::norms::module_with;
use super::support::{Path, Run, all_configs, assert_close, noise, values};
use crate::*;

const LARGE: usize = 4200;

fn only_state<const D: usize>(run: &Run<D>) -> ParamState {
    read_state(&run.optimizer, &run.param).pop().unwrap()
}

#[rstest]
#[case(StatePrecision::Full, F32, 8 * LARGE, 1e-7)]
#[case(StatePrecision::Full, F64, 16 * LARGE, 1e-15)]
#[case(StatePrecision::Bf16, F32, 4 * 33 * 128, 1e-3)]
// A mean is under 0.1, and the next level is within an eighth of it.
#[case(StatePrecision::Int8, F32, 2 * 33 * (128 + 4), 0.1 / 8.0)]
fn adams_moments_are_read_as_they_are_stored_or_loaded(
    #[case] precision: StatePrecision,
    #[case] dtype: DType,
    #[case] bytes: usize,
    #[case] tolerance: f64,
    #[values(false, true)] is_loaded: bool,
) {
    let (config, grad) = (
        AdamConfig::new().with_state_precision(precision),
        noise(1, LARGE),
    );
    let mut run = Run::new(Path::Flex, config, &[0.0; LARGE], dtype).step(0.01, &grad);
    if is_loaded {
        run = run.through_record(config);
    }
    let state = only_state(&run);
    assert_eq!(
        (state.id(), state.kind(), state.steps(), state.bytes()),
        (run.param.id, "adam", 1, bytes)
    );
    let [mean, square] =
        ["mean", "mean_square"].map(|name| values(&state.slot::<1>(name).unwrap()));
    assert_close(
        &mean,
        &Vec::from_iter(grad.iter().map(|g| 0.1 * g)),
        tolerance,
        precision,
    );
    let squares = Vec::from_iter(grad.iter().map(|g| 0.001 * g * g));
    assert_close(&square, &squares, tolerance / 100.0, precision);
}

#[test]
fn a_residue_and_an_average_are_slots_too() {
    let config = SgdConfig::new().with_average(Some(Average::uniform()));
    let state =
        only_state(&Run::new(Path::Flex, config, &[1.0], BF16).step(1.0, &[0.5_f64.powi(10)]));
    assert_eq!(state.slot_names(), ["residue", "average"]);
    assert_eq!(
        values(&state.slot::<1>("residue").unwrap()),
        [-0.5_f64.powi(10)]
    );
}

#[rstest]
fn putting_every_slot_back_changes_no_step_and_a_reset_makes_a_first_one(
    #[values(false, true)] is_loaded: bool,
) {
    for config in all_configs() {
        let mut run = Run::seeded(Path::Flex, config, 19, F32, 3);
        if is_loaded {
            run = run.through_record(config);
        }
        let (mut reset, fresh) = (
            run.clone(),
            Run::new(Path::Flex, config, &run.values(), F32),
        );
        edit_state(&mut reset.optimizer, &reset.param, |state| {
            state.reset();
            Ok(())
        })
        .unwrap();
        edit_state(&mut run.optimizer, &run.param, |state| {
            (state.slot_names().into_iter())
                .try_for_each(|name| state.set_slot(name, state.slot::<1>(name)?))
        })
        .unwrap();
        let [run, reset, fresh] = [run, reset, fresh].map(|run| run.step(0.01, &noise(4, 19)));
        let unedited = Run::seeded(Path::Flex, config, 19, F32, 4);
        assert_eq!(run.values(), unedited.values(), "{config:?}");
        assert_eq!(run.averaged(), unedited.averaged(), "{config:?}");
        assert_eq!(reset.values(), fresh.values(), "{config:?}");
    }
}

fn momentum(precision: StatePrecision) -> SgdConfig {
    SgdConfig::new()
        .with_momentum(0.5)
        .with_state_precision(precision)
}

#[rstest]
fn a_replaced_slot_is_stepped_with_and_leaves_clones_and_its_source_alone(
    #[values(StatePrecision::Full, StatePrecision::Bf16, StatePrecision::Int8)]
    precision: StatePrecision,
) {
    let mut run =
        Run::new(Path::Flex, momentum(precision), &[0.0; LARGE], F32).step(0.0, &[1.0; LARGE]);
    let (clone, bytes) = (run.clone(), only_state(&run).bytes());
    // Of another type, on autodiff, and a view.
    let source: Tensor<1> = Path::Flex
        .tensor(&[-8.0], [1], F64)
        .autodiff()
        .expand([LARGE]);
    edit_state(&mut run.optimizer, &run.param, |state| {
        state.set_slot(state.slot_names()[0], source.clone())
    })
    .unwrap();
    assert_eq!(only_state(&run).bytes(), bytes);
    assert_close(
        &run.step(1.0, &[0.0; LARGE]).values(),
        &[4.0; LARGE],
        1e-5,
        precision,
    );
    assert_close(
        &clone.step(1.0, &[0.0; LARGE]).values(),
        &[-0.5; LARGE],
        1e-5,
        precision,
    );
    assert_eq!(values(&source), [-8.0; LARGE]);
}

/// One more element fits the same blocks, so only the shape can tell.
#[rstest]
fn a_grown_parameter_steps_on_once_all_its_slots_have_grown(
    #[values(StatePrecision::Full, StatePrecision::Int8)] precision: StatePrecision,
) {
    // With these decays the moments are on a level of any precision.
    let config = AdamConfig::new()
        .with_beta_1(0.5)
        .with_beta_2(0.75)
        .with_state_precision(precision);
    let mut run = Run::new(Path::Flex, config, &[0.0; LARGE], F32).step(0.0, &[1.0; LARGE]);
    run.param = (run.param).map(|_| {
        Path::Flex
            .tensor(&[0.0; LARGE + 1], [LARGE + 1], F32)
            .autodiff()
    });
    let mut grow = |names: &[&str]| {
        edit_state(&mut run.optimizer, &run.param, |state| {
            names.iter().try_for_each(|name| {
                let old = state.slot::<1>(name)?;
                state.set_slot(
                    name,
                    Tensor::cat(vec![old.clone(), old.slice([0..1; 1])], 0),
                )
            })
        })
    };
    let error = grow(&["mean"]).unwrap_err().to_string();
    assert!(
        error.contains("`mean_square` is of shape [4200]"),
        "{error}"
    );
    grow(&["mean", "mean_square"]).unwrap();
    assert_close(
        &run.step(1.0, &[1.0; LARGE + 1]).values(),
        &[-1.0; LARGE + 1],
        1e-4,
        precision,
    );
}

fn after_a_step(
    mut optimizer: ModuleOptimizer,
    dtype: DType,
) -> (ModuleOptimizer, Vec<Param<Tensor<1>>>) {
    let (module, grads) = module_with(&[&[1.0, 2.0], &[4.0]], dtype);
    let module = optimizer.step(0.0, module, grads);
    (optimizer, module)
}

type Edit = fn(&mut StateEditor) -> Result<(), StateError>;

#[rstest]
#[case(|state: &mut StateEditor| state.slot::<1>("m").map(drop), "`1` has no slot `m`; its slots are: mean, mean_square")]
#[case(|state: &mut StateEditor| state.slot::<2>("mean").map(drop), "`1`: its `mean` has rank 1, not 2")]
#[case(|state: &mut StateEditor| state.set_slot("mean", Path::Flex.tensor(&[0.0; 3], [3], F32)), "its `mean` is of shape [3]")]
fn a_bad_edit_is_named_and_undoes_those_before_it(#[case] bad: Edit, #[case] expected: &str) {
    let (mut optimizer, module) = after_a_step(AdamConfig::new().init(), F32);
    let error = edit_state(&mut optimizer, &module, |state| {
        state.reset();
        if state.path() == "1" {
            bad(state)
        } else {
            Ok(())
        }
    });
    let message = error.unwrap_err().to_string();
    assert!(message.contains(expected), "{message}");
    assert_eq!(read_state(&optimizer, &module).len(), 2);
}

fn reset_all(optimizer: &mut ModuleOptimizer, model: &impl Module) -> Result<(), StateError> {
    edit_state(optimizer, model, |state| {
        state.reset();
        Ok(())
    })
}

fn with_burns_momentum_on_the_second() -> ModuleOptimizer {
    let momentum = burn::optim::momentum::MomentumConfig::new()
        .with_momentum(0.5)
        .with_dampening(0.0);
    let burns = burn::optim::SgdConfig::new().with_momentum(Some(momentum));
    (AdamConfig::new().init()).with_group(ParamGroup::from_path("1"), burns.build(), None)
}

fn step_alone(optimizer: &mut ModuleOptimizer, param: &Param<Tensor<1>>, lr: f64) -> Vec<f64> {
    let mut grads = GradientsParams::new();
    grads.register(param.id, param.val().inner().zeros_like());
    values(&optimizer.step(lr, param.clone(), grads).val())
}

#[test]
fn the_state_of_burns_optimizers_is_not_listed_and_outlasts_an_edit() {
    let (mut optimizer, module) = after_a_step(with_burns_momentum_on_the_second(), F32);
    assert_eq!(read_state(&optimizer, &module).len(), 1);
    reset_all(&mut optimizer, &module).unwrap();
    assert!(read_state(&optimizer, &module).is_empty());
    assert_eq!(step_alone(&mut optimizer, &module[1], 1.0), [2.0]);
}

/// Burn would load f64 state as f32, and give state that was last stepped alone to the first group.
#[rstest]
#[case(F64, false)]
#[case(F32, true)]
fn an_edit_that_would_harm_burns_state_is_refused(#[case] dtype: DType, #[case] alone: bool) {
    let (mut optimizer, module) = after_a_step(with_burns_momentum_on_the_second(), dtype);
    if alone {
        step_alone(&mut optimizer, &module[1], 0.0);
    }
    let error = reset_all(&mut optimizer, &module).unwrap_err();
    assert!(matches!(error, StateError::NotReloadable { parameter } if parameter == "1"));
    assert_eq!(read_state(&optimizer, &module).len(), 1);
}

#[test]
fn an_edit_leaves_a_parameter_that_was_stepped_alone_in_its_group() {
    let own = SgdConfig::new().with_weight_decay(0.25).build();
    let optimizer = (SgdConfig::new().init()).with_group(ParamGroup::from_path("1"), own, None);
    let (mut optimizer, module) = after_a_step(optimizer, F32);
    step_alone(&mut optimizer, &module[1], 0.0);
    reset_all(&mut optimizer, &module[0]).unwrap();
    assert_eq!(step_alone(&mut optimizer, &module[1], 1.0), [3.0]);
}

//! Burn modules as full-batch problems.

use burn::module::Param;
use burn::nn::{Dropout, DropoutConfig, Linear, LinearConfig};
use burn::prelude::*;
use burn::tensor::DType::{self, F32, F64};
use descent_solve::{Direction, LineSearch, ModuleProblem, Problem, SolveError, Solver};
use rstest::rstest;

use crate::digits::digits;
use crate::seeded::Mlp;

#[test]
fn cg_beats_gradient_descent_in_as_many_gradients() {
    let device = Device::flex().autodiff();
    let data = digits(200, &device);
    let fit = |solver: Solver| {
        solver
            .fit(Mlp::new(&device), |model| model.loss(data.clone()))
            .unwrap()
    };
    let (model, cg) = fit(Solver::conjugate_gradient().with_max_evaluations(100));
    assert_eq!(model.loss(data.clone()).into_scalar::<f64>(), cg.loss);

    let fixed = [0.03, 0.1, 0.3, 1.0, 3.0].map(|rate| LineSearch::Fixed { rate });
    for search in fixed.into_iter().chain([LineSearch::strong_wolfe()]) {
        let solver = Solver::new(Direction::Steepest).with_line_search(search);
        let (_, descent) = fit(solver.with_max_evaluations(cg.evaluations.gradient));
        assert!(descent.evaluations.gradient >= cg.evaluations.gradient);
        assert!(
            cg.loss < descent.loss,
            "{} against {} under {search:?}",
            cg.loss,
            descent.loss
        );
    }
}

fn param(value: f64, dtype: DType) -> Param<Tensor<1>> {
    Param::from_tensor(Tensor::from_data(
        [value],
        (&Device::flex().autodiff(), dtype),
    ))
}

#[rstest]
fn ids_types_ties_and_frozen_parameters_are_kept(
    #[values(F32, F64)] dtype: DType,
    #[values(Direction::PolakRibiere, Direction::lbfgs(), Direction::Bfgs, Direction::DampedNewton { damping: 0.0 })]
    direction: Direction,
) {
    let tied = param(0.0, dtype);
    let model = vec![
        tied.clone(),
        tied,
        param(3.0, dtype).no_grad(),
        param(7.0, dtype),
    ];
    let loss =
        |p: &Vec<Param<Tensor<1>>>| (p[0].val() + p[1].val() * p[2].val() - 8.0_f64).square();

    let mut problem = ModuleProblem::new(model.clone(), loss);
    let mut gradient = [0.0; 2];
    assert_eq!(
        (problem.evaluate(&[1.0, 7.0], &mut gradient), gradient),
        (16.0, [-32.0, 0.0])
    );

    let (fitted, _) = Solver::new(direction).fit(model.clone(), loss).unwrap();
    for ((after, before), expected) in fitted.iter().zip(&model).zip([2.0, 2.0, 3.0, 7.0]) {
        assert_eq!(
            (after.id, after.dtype(), after.is_require_grad()),
            (before.id, dtype, before.is_require_grad())
        );
        assert!((after.val().into_scalar::<f64>() - expected).abs() < 1e-5);
    }
}

#[test]
fn a_module_with_nothing_to_train_is_an_error() {
    let result = Solver::default().fit(param(1.0, F32).no_grad(), |p| p.val());
    assert_eq!(result.err(), Some(SolveError::Empty));
}

#[derive(Module, Debug)]
struct Dropping {
    line: Linear,
    dropout: Dropout,
}

#[test]
fn dropout_stays_off_in_a_valid_model() {
    let device = Device::flex().autodiff();
    let model = Dropping {
        line: LinearConfig::new(1, 1).init(&device),
        dropout: DropoutConfig::new(0.5).init(),
    };
    let x = Tensor::<2>::from_floats([[0.0], [1.0], [2.0], [3.0]], &device);
    let loss = |model: &Dropping| {
        let y = model.dropout.forward(model.line.forward(x.clone()));
        (y - (x.clone() * 2.0_f32 + 1.0_f32)).square().mean()
    };
    let (fitted, _) = Solver::default().fit(model.valid(), loss).unwrap();
    assert!((fitted.line.weight.val().into_scalar::<f32>() - 2.0).abs() < 1e-3);
    assert!(!fitted.dropout.training.is_enabled() && !fitted.line.weight.is_autodiff());
}

#[test]
fn a_module_from_a_plain_device_comes_back_ready_for_training() {
    let plain = Param::from_tensor(Tensor::<1>::zeros([1], &Device::flex()));
    let (fitted, _) = (Solver::default().fit(plain, |p| (p.val() - 2.0_f32).square())).unwrap();
    assert!(fitted.is_require_grad() && (fitted.val().into_scalar::<f32>() - 2.0).abs() < 1e-5);
}

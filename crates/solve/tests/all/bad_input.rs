//! Nothing here may panic, loop for ever or claim to have converged.

use descent_solve::*;
use rstest::rstest;

use crate::{Curve, DIRECTIONS, problem, searching_solvers};

fn all_solvers() -> impl Iterator<Item = Solver> {
    searching_solvers()
        .chain(DIRECTIONS.map(Solver::new))
        .map(|solver| solver.with_max_iterations(300))
}

#[rstest]
#[case::nan_loss(|_| (f64::NAN, 0.0))]
#[case::infinite_loss(|_| (f64::INFINITY, 0.0))]
#[case::nan_gradient(|_| (1.0, f64::NAN))]
fn a_start_that_is_not_finite_is_named(#[case] curve: Curve) {
    for solver in all_solvers() {
        assert_eq!(
            solver.minimize(&mut problem(curve), &[1.0]).unwrap().stop,
            Stop::NotFinite
        );
    }
}

#[rstest]
#[case::line(|x: f64| (-x, -1.0))]
#[case::cap(|x: f64| (-x * x, -2.0 * x))]
#[case::logarithm(|x: f64| (-x.ln(), -1.0 / x))]
#[case::exponential(|x: f64| ((-x).exp(), -(-x).exp()))]
#[case::hyperbola(|x: f64| (1.0 + 1.0 / x, -1.0 / (x * x)))]
fn a_loss_with_no_minimum_never_converges(#[case] curve: Curve) {
    for solver in all_solvers() {
        let solution = solver.minimize(&mut problem(curve), &[1.0]).unwrap();
        assert!(
            !solution.converged() && solution.loss.is_finite(),
            "{solver:?}: {solution:?}"
        );
    }
    assert_eq!(
        Solver::default()
            .minimize(&mut problem(curve), &[1.0])
            .unwrap()
            .stop,
        Stop::NoMinimum
    );
}

#[rstest]
#[case::quartic(|x: f64| (x.powi(4), 4.0 * x.powi(3)), 0.007)]
#[case::flat_floor(|x: f64| (x.max(0.0).powi(2), 2.0 * x.max(0.0)), 3.0)]
fn a_flat_minimum_is_a_minimum(#[case] curve: Curve, #[case] start: f64) {
    assert!(
        Solver::default()
            .minimize(&mut problem(curve), &[start])
            .unwrap()
            .converged()
    );
}

#[test]
fn a_wrong_gradient_stalls() {
    for solver in searching_solvers() {
        let solution = solver
            .minimize(&mut problem(|x| (x * x, -2.0 * x)), &[1.0])
            .unwrap();
        assert!(
            matches!(
                solution.stop,
                Stop::Stalled | Stop::NotDescent | Stop::NotPositiveDefinite
            ),
            "{solver:?}: {solution:?}"
        );
        assert_eq!(solution.x, [1.0]);
    }
}

/// The first trial of most searches lands below zero, where the loss is NaN.
#[test]
fn a_search_backs_away_from_outside_the_domain() {
    for solver in searching_solvers() {
        let solution = solver
            .minimize(
                &mut problem(|x| (10.0 * x - x.ln(), 10.0 - 1.0 / x)),
                &[0.9],
            )
            .unwrap();
        assert!(
            (solution.x[0] - 0.1).abs() < 1e-6,
            "{solver:?}: {solution:?}"
        );
    }
}

#[test]
fn a_rate_that_diverges_returns_the_best_point() {
    let solver = Solver::new(Direction::Steepest).with_line_search(LineSearch::Fixed { rate: 5.0 });
    let solution = solver
        .minimize(&mut problem(|x| (x * x, 2.0 * x)), &[1.0])
        .unwrap();
    assert_eq!((solution.stop, solution.x), (Stop::NotFinite, vec![1.0]));
}

#[rstest]
#[case([1.0, 1.0, 1.0, 1.0], Stop::SingularHessian)]
#[case([0.0; 4], Stop::SingularHessian)]
#[case([-1.0, 0.0, 0.0, -1.0], Stop::NotDescent)]
#[case([1.0, 2.0, 0.0, 1.0], Stop::AsymmetricHessian)]
#[case([f64::NAN; 4], Stop::NotFinite)]
fn a_bad_hessian_is_named(#[case] hessian: [f64; 4], #[case] expected: Stop) {
    let mut problem =
        problem(|x| (x * x, 2.0 * x)).with_hessian(|_, out| out.copy_from_slice(&hessian));
    let solver = Solver::new(Direction::Newton).with_line_search(LineSearch::armijo());
    assert_eq!(
        solver.minimize(&mut problem, &[1.0, 1.0]).unwrap().stop,
        expected
    );
}

#[test]
fn an_operator_that_is_not_symmetric_positive_definite_is_named() {
    let solve = |elements: [f64; 4]| {
        let multiply = |v: &[f64], out: &mut [f64]| {
            (0..2).for_each(|i| out[i] = elements[2 * i] * v[0] + elements[2 * i + 1] * v[1])
        };
        LinearSolver::new()
            .conjugate_gradient(multiply, &[1.0, 1.0])
            .map(|solution| solution.stop)
    };
    assert_eq!(
        solve([2.0, 1.0, 0.0, 2.0]),
        Err(SolveError::NotSymmetric("the matrix"))
    );
    assert_eq!(
        solve([-1.0, 0.0, 0.0, -1.0]),
        Err(SolveError::NotPositiveDefinite("the matrix"))
    );
    assert_eq!(solve([1.0, 0.0, 0.0, -1e-3]), Ok(Stop::NotPositiveDefinite));
    assert_eq!(solve([1.0, 0.0, 0.0, 0.0]), Ok(Stop::NotPositiveDefinite));
    assert_eq!(
        solve([f64::NAN; 4]),
        Err(SolveError::NotFinite("the matrix"))
    );
}

#[test]
fn a_tolerance_below_rounding_is_not_claimed() {
    let hilbert: Vec<f64> = (0..64)
        .map(|k| 1.0 / f64::from(1 + k / 8 + k % 8))
        .collect();
    let a = SymmetricMatrix::new(8, &hilbert).unwrap();
    let solver = LinearSolver::new()
        .with_tolerance(1e-16)
        .with_max_iterations(10_000);
    assert_eq!(
        solver.conjugate_gradient(&a, &[1.0; 8]).unwrap().stop,
        Stop::Stalled
    );
    let one_axis = [[1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]; 3];
    let solution = LinearSolver::new()
        .conjugate_directions(&a, &[1.0; 8], &one_axis)
        .unwrap();
    assert_eq!((solution.stop, solution.iterations), (Stop::Stalled, 1));
}

#[test]
fn input_that_cannot_run_is_a_typed_error() {
    let identity = SymmetricMatrix::from_diagonal(&[1.0; 2]).unwrap();
    let saddle = SymmetricMatrix::from_diagonal(&[1.0, -1.0]).unwrap();
    let never = || Objective::new(|_, _| unreachable!());
    let start = |solver: Solver, x: &[f64]| solver.minimize(&mut never(), x).err();
    let cg = |solver: LinearSolver<'_>, a, b: &[f64]| solver.conjugate_gradient(a, b).err();
    let wolfe = LineSearch::StrongWolfe {
        sufficient_decrease: 0.5,
        curvature: 0.1,
    };
    for (error, expected) in [
        (start(Solver::default(), &[]), "no variables"),
        (
            start(Solver::default(), &[f64::NAN]),
            "the start is not finite",
        ),
        (
            start(Solver::new(Direction::Newton), &vec![0.0; 1_000_000]),
            "at most 4096 variables, not 1000000; use conjugate gradient",
        ),
        (
            start(Solver::default().with_tolerance(-1.0), &[0.0]),
            "`tolerance` is -1.0",
        ),
        (
            start(Solver::default().with_line_search(wolfe), &[0.0]),
            "`curvature` is 0.1",
        ),
        (
            start(
                Solver::new(Direction::Projected {
                    squared_radius: 0.0,
                }),
                &[0.0],
            ),
            "`squared_radius`",
        ),
        (
            Solver::default()
                .minimize(&mut never().with_size(2), &[0.0])
                .err(),
            "the start has 1 elements, but must have 2",
        ),
        (
            start(Solver::new(Direction::Lbfgs { history: Some(0) }), &[0.0]),
            "`history` is 0",
        ),
        (
            start(Solver::new(Direction::Bfgs), &vec![0.0; 5000]),
            "at most 4096",
        ),
        (
            start(Solver::default().with_relative_tolerance(f64::NAN), &[0.0]),
            "`relative_tolerance`",
        ),
        (
            Solver::default()
                .minimize(&mut never().with_precision(1.0), &[0.0])
                .err(),
            "`precision` is 1.0",
        ),
        (
            SymmetricMatrix::new(2, &[1.0; 3]).err(),
            "has 3 elements, but must have 4",
        ),
        (
            SymmetricMatrix::new(2, &[1.0, 2.0, 3.0, 4.0]).err(),
            "not symmetric",
        ),
        (SymmetricMatrix::new(usize::MAX, &[]).err(), "at most 4096"),
        (
            Quadratic::new(identity.clone(), &[0.0]).err(),
            "b has 1 elements",
        ),
        (Spectrum::of(&saddle).err(), "not positive definite"),
        (
            Preconditioner::cholesky(&saddle).err(),
            "the preconditioner is not positive definite",
        ),
        (
            cg(LinearSolver::new(), &saddle, &[1.0, 0.0]),
            "the matrix is not positive definite",
        ),
        (
            cg(LinearSolver::new(), &identity, &[1.0; 3]),
            "b has 3 elements",
        ),
        (
            cg(LinearSolver::new().with_start(&[0.0]), &identity, &[1.0; 2]),
            "the start has 1",
        ),
        (
            cg(
                LinearSolver::new().with_preconditioner(Preconditioner::diagonal(&[1.0]).unwrap()),
                &identity,
                &[1.0; 2],
            ),
            "the preconditioner has 1",
        ),
    ] {
        let message = error.expect(expected).to_string();
        assert!(message.contains(expected), "{message}");
    }
}

//! What a run says of its end is so, at any scale.

use std::f64::consts::{E, SQRT_2};

use descent_solve::*;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rstest::rstest;

use crate::{Curve, distance, mgh, problem};

const DAMPED: Direction = Direction::DampedNewton { damping: 0.0 };
const LEVENBERG: Direction = Direction::Levenberg { damping: 1e-3 };
const MARQUARDT: Direction = Direction::LevenbergMarquardt { damping: 1e-3 };

fn usual_solvers() -> [Solver; 5] {
    let [bfgs, damped, levenberg] = [Direction::Bfgs, DAMPED, LEVENBERG].map(Solver::new);
    [
        Solver::default(),
        Solver::conjugate_gradient(),
        bfgs,
        damped,
        levenberg,
    ]
}

fn times(factor: f64, mut problem: impl Problem + 'static) -> Objective<'static> {
    Objective::new(move |x, g| {
        let loss = problem.evaluate(x, g);
        g.iter_mut().for_each(|g| *g *= factor);
        factor * loss
    })
}

#[rstest]
fn scaling_a_loss_does_not_change_the_answer(
    #[values(1e-200, 1e-30, 1e-8, 1e-4, 1.0, 1e12, 1e200)] factor: f64,
) {
    for solver in usual_solvers() {
        let parabola = problem(|x| ((x - 10.0).powi(2) - 7.0, 2.0 * (x - 10.0)));
        let solution = solver
            .minimize(&mut times(factor, parabola), &[0.0])
            .unwrap();
        assert!(
            solution.is_minimum() && distance(&solution.x, &[10.0]) < 1e-5,
            "{solver:?}: {solution:?}"
        );

        for start in [[-1.2, 1.0], [-120.0, 100.0]] {
            let solution = solver
                .minimize(&mut times(factor, mgh::problems().remove(0)), &start)
                .unwrap();
            assert!(
                solution.is_minimum() && distance(&solution.x, &[1.0; 2]) < 1e-4,
                "{solver:?} from {start:?}: {solution:?}"
            );
        }
    }
}

#[rstest]
#[case::exponential(|x: f64| ((-x).exp(), -(-x).exp()), &[0.0, 14.0, 100.0, 600.0])]
#[case::bell(|x: f64| ((-x * x).exp(), -2.0 * x * (-x * x).exp()), &[1.0, 5.0])]
#[case::logistic(|x: f64| ((1.0 + (-x).exp()).ln(), 1.0 / (1.0 + (-x).exp()) - 1.0), &[0.0, 14.0])]
#[case::hyperbola(|x: f64| (1.0 / x, -1.0 / (x * x)), &[1.0, 1e4])]
fn a_limit_that_is_never_reached_is_no_minimum(#[case] curve: Curve, #[case] starts: &[f64]) {
    for (solver, start) in usual_solvers()
        .iter()
        .flat_map(|solver| starts.iter().map(move |start| (solver, start)))
    {
        let solution = solver.minimize(&mut problem(curve), &[*start]).unwrap();
        assert_eq!(
            solution.stop,
            Stop::NoMinimum,
            "{solver:?} from {start}: {solution:?}"
        );
    }
}

#[rstest]
#[case::pole(|x: f64| (x - 1e-6 * x.ln(), 1.0 - 1e-6 / x), 1.0, 1e-6)]
#[case::nearer_pole(|x: f64| (x - 1e-9 * x.ln(), 1.0 - 1e-9 / x), 1.0, 1e-9)]
#[case::entropy(|x: f64| (x * x.ln(), x.ln() + 1.0), 1e-6, 1.0 / E)]
#[case::entropy_from_nearer(|x: f64| (x * x.ln(), x.ln() + 1.0), 1e-30, 1.0 / E)]
#[case::steep(|x: f64| ((x - 1.0).cosh(), (x - 1.0).sinh()), 401.0, 1.0)]
fn the_minimum_is_found(#[case] curve: Curve, #[case] start: f64, #[case] expected: f64) {
    for solver in usual_solvers()
        .into_iter()
        .chain([MARQUARDT, Direction::SaddleFree].map(Solver::new))
    {
        let solution = solver.minimize(&mut problem(curve), &[start]).unwrap();
        assert!(
            solution.converged() && (solution.x[0] / expected - 1.0).abs() < 1e-5,
            "{solver:?}: {solution:?}"
        );
    }
}

#[test]
fn a_slope_whose_square_overflows_is_followed() {
    for solver in usual_solvers() {
        let solution = solver
            .minimize(&mut problem(|x| (x.cosh(), x.sinh())), &[400.0])
            .unwrap();
        assert!(
            solution.converged() && solution.x[0].abs() < 1e-6,
            "{solver:?}: {solution:?}"
        );
    }
}

#[test]
fn a_start_that_meets_the_tolerance_is_looked_at_too() {
    let mut exponential = problem(|x| ((-x).exp(), -(-x).exp()));
    let solution = Solver::default()
        .with_tolerance(1e-6)
        .minimize(&mut exponential, &[14.0])
        .unwrap();
    assert_eq!((solution.stop, solution.iterations), (Stop::NoMinimum, 0));
}

/// Each is Σ cosh(aᵢ·x − bᵢ) for as many independent aᵢ as variables, so its least value is their number.
#[test]
fn random_convex_losses_are_minimized_at_random_scales() {
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..60 {
        let size = generator.random_range(1..6);
        let mut draw =
            |count| Vec::from_iter((0..count).map(|_| generator.random_range(-1.0..1.0_f64)));
        let (mut a, b, start, factor) = (
            draw(size * size),
            draw(size),
            draw(size),
            10_f64.powf(40.0 * draw(1)[0]),
        );
        a.iter_mut()
            .step_by(size + 1)
            .for_each(|diagonal| *diagonal += size as f64 + 0.1);
        let mut loss = times(
            factor,
            Objective::new(move |x, g| {
                let term = |(row, b): (&[f64], &f64)| {
                    let away = row.iter().zip(x).map(|(a, x)| a * x).sum::<f64>() - b;
                    g.iter_mut()
                        .zip(row)
                        .for_each(|(g, a)| *g += a * away.sinh());
                    away.cosh()
                };
                a.chunks(size).zip(&b).map(term).sum()
            }),
        );
        for solver in usual_solvers() {
            let solution = solver.minimize(&mut loss, &start).unwrap();
            assert!(
                solution.is_minimum() && solution.loss / factor - (size as f64) < 1e-10,
                "{solver:?} at {factor:e}: {solution:?}"
            );
        }
    }
}

#[test]
fn newtons_own_method_starts_beside_the_edge_of_the_domain() {
    let solution = Solver::new(Direction::Newton)
        .minimize(&mut problem(|x| (x * x.ln(), x.ln() + 1.0)), &[1e-6])
        .unwrap();
    assert!(solution.converged() && (solution.x[0] - 1.0 / E).abs() < 1e-6);
}

#[rstest]
fn a_floor_is_a_minimum(#[values(2, 3, 4, 8)] power: i32, #[values(-5.0, 0.0, 0.993)] start: f64) {
    for solver in usual_solvers()
        .into_iter()
        .flat_map(|solver| [solver, solver.with_tolerance(1e-6)])
    {
        let mut hinge = Objective::new(|x, g| {
            let short = (1.0 - x[0]).max(0.0);
            g[0] = -f64::from(power) * short.powi(power - 1);
            short.powi(power)
        });
        let solution = solver.minimize(&mut hinge, &[start]).unwrap();
        assert!(
            solution.converged() && solution.loss < 1e-6,
            "{solver:?}: {solution:?}"
        );
    }
}

/// Few points in many dimensions, so that the Hessian is singular and the run ends on the kinks.
#[test]
fn a_squared_hinge_loss_has_no_saddle() {
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(0);
    for _ in 0..20 {
        let points: [[f64; 6]; 4] =
            [(); 4].map(|()| [(); 6].map(|()| generator.random_range(-1.0..1.0)));
        let mut loss = Objective::new(|w, g| {
            let of_point = |point: &[f64; 6]| {
                let short = (1.0 - point.iter().zip(w).map(|(x, w)| x * w).sum::<f64>()).max(0.0);
                g.iter_mut()
                    .zip(point)
                    .for_each(|(g, x)| *g -= 2.0 * short * x);
                short * short
            };
            points.iter().map(of_point).sum()
        });
        for direction in [DAMPED, LEVENBERG, MARQUARDT] {
            let solution = Solver::new(direction)
                .minimize(&mut loss, &[0.0; 6])
                .unwrap();
            assert!(
                solution.converged() && solution.loss < 1e-10,
                "{direction:?}: {solution:?}"
            );
        }
    }
}

#[test]
fn a_saddle_is_still_found_by_differences() {
    let mut saddle = Objective::new(|x, g| {
        g.copy_from_slice(&[x[1], x[0]]);
        x[0] * x[1]
    });
    assert_eq!(
        Solver::new(Direction::Newton)
            .minimize(&mut saddle, &[1.0, 2.0])
            .unwrap()
            .stop,
        Stop::Saddle
    );
}

#[test]
fn a_minimum_to_rounding_is_told_from_a_stall() {
    for solver in usual_solvers()
        .into_iter()
        .chain([Solver::new(Direction::Newton)])
    {
        let mut steep = problem(|x| (1e12 * (x * x - 2.0).powi(2), 4e12 * x * (x * x - 2.0)));
        let solution = solver.minimize(&mut steep, &[1.0]).unwrap();
        assert!(
            solution.stop == Stop::ConvergedToRounding && (solution.x[0] - SQRT_2).abs() < 1e-14,
            "{solver:?}: {solution:?}"
        );
        assert!(solution.is_minimum() && !solution.converged());
    }
    for solver in usual_solvers() {
        let mut ridge = Objective::new(|x, g| {
            let side = 10.0 * (x[0] - x[1]).signum();
            g.copy_from_slice(&[side + 2.0 * x[0], -side + 2.0 * x[1]]);
            side * (x[0] - x[1]) + x[0] * x[0] + x[1] * x[1]
        });
        let solution = solver.minimize(&mut ridge, &[3.0, 2.0]).unwrap();
        assert!(
            !solution.is_minimum() || solution.loss < 1e-9,
            "{solver:?}: {solution:?}"
        );
        for factor in [1e-12, 1.0] {
            let wrong = problem(|x| (x * x, -2.0 * x));
            assert_eq!(
                solver
                    .minimize(&mut times(factor, wrong), &[1.0])
                    .unwrap()
                    .stop,
                Stop::Stalled,
                "{solver:?}"
            );
        }
    }
}

#[test]
fn a_run_from_the_answer_converges_again() {
    for solver in usual_solvers() {
        for mut problem in mgh::problems() {
            let start = problem.start.clone();
            let first = Solver::default().minimize(&mut problem, &start).unwrap();
            let second = solver.minimize(&mut problem, &first.x).unwrap();
            assert!(
                second.is_minimum() && problem.is_minimum(second.loss),
                "{solver:?} on {}: {second:?}",
                problem.name
            );
        }
    }
}

/// Each step halves the gradient, which starts at 8.
#[rstest]
#[case(Solver::new(Direction::Steepest).with_relative_tolerance(0.1), 4)]
#[case(Solver::new(Direction::Steepest).with_tolerance(0.1), 7)]
#[case(Solver::new(Direction::Steepest).with_tolerance(3.0).with_relative_tolerance(0.1), 2)]
#[case(Solver::new(Direction::Steepest).with_tolerance(9.0), 0)]
fn a_tolerance_that_is_given_is_the_whole_test(#[case] solver: Solver, #[case] steps: usize) {
    let solver = solver.with_line_search(LineSearch::Fixed { rate: 0.25 });
    let solution = solver
        .minimize(&mut problem(|x| (x * x, 2.0 * x)), &[4.0])
        .unwrap();
    assert_eq!(
        (solution.stop, solution.iterations),
        (Stop::Converged, steps)
    );
}

/// A loss whose terms are rounded to f32, and added up in f32 or in f64.
fn rounded(sums_in_f32: bool) -> Objective<'static> {
    Objective::new(move |x, g| {
        let mut loss = 0.0;
        for (i, (x, g)) in x.iter().zip(g).enumerate() {
            let (weight, away) = (0.01 * (1 + i * i) as f32, *x as f32 - 0.3);
            *g = f64::from(weight * away.sinh());
            loss += f64::from(weight * away.cosh());
            if sums_in_f32 {
                loss = f64::from(loss as f32);
            }
        }
        loss
    })
}

#[rstest]
fn noise_is_declared_or_found(
    #[values(true, false)] sums_in_f32: bool,
    #[values(Solver::default(), Solver::conjugate_gradient())] solver: Solver,
) {
    let declared = rounded(sums_in_f32).with_precision(f32::EPSILON.into());
    let [declared, found] = [declared, rounded(sums_in_f32)].map(|mut problem| {
        let solution = solver.minimize(&mut problem, &[2.0; 8]).unwrap();
        assert!(
            solution.converged() && distance(&solution.x, &[0.3; 8]) < 1e-4,
            "{solution:?}"
        );
        solution.evaluations.loss
    });
    assert!(
        found <= declared + if sums_in_f32 { 0 } else { 100 },
        "{found} against {declared}"
    );
}

#[rstest]
fn a_linear_system_is_solved_at_any_scale(
    #[values(1e-300, 1e-170, 1e-160, 1.0, 1e160, 1e300)] s: f64,
    #[values(false, true)] scales_a: bool,
) {
    let (of_a, expected) = if scales_a { (s, 1.0) } else { (1.0, s) };
    let a = SymmetricMatrix::new(2, &[4.0, 1.0, 1.0, 3.0].map(|element| of_a * element)).unwrap();
    let b = [5.0 * s, 4.0 * s];
    let diagonal = Preconditioner::diagonal(&a.diagonal()).unwrap();
    for solution in [
        LinearSolver::new().conjugate_gradient(&a, &b),
        LinearSolver::new()
            .with_preconditioner(diagonal)
            .conjugate_gradient(&a, &b),
        LinearSolver::new().conjugate_directions(&a, &b, &[[1.0, 0.0], [0.0, 1.0]]),
    ] {
        let solution = solution.unwrap();
        assert!(
            solution.converged() && solution.x.iter().all(|x| (x / expected - 1.0).abs() < 1e-9),
            "{solution:?}"
        );
    }
}

//! Directions and line searches, alone and together.

use std::cell::Cell;
use std::ops::ControlFlow;

use descent_solve::*;
use rstest::rstest;

use crate::{SEARCHES, distance, path, searching_solvers};

/// Convex but not quadratic, with its minimum at (1, 2).
fn valley() -> Objective<'static> {
    Objective::new(|p, g| {
        let (u, v) = (p[0] - 1.0, p[0] + p[1] - 3.0);
        g.copy_from_slice(&[u.sinh() + 2.0 * v, 2.0 * v]);
        u.cosh() + v * v
    })
}

fn bowl() -> Quadratic {
    Quadratic::new(
        SymmetricMatrix::from_diagonal(&[1.0, 4.0]).unwrap(),
        &[0.0; 2],
    )
    .unwrap()
}

fn first_step(direction: Direction, search: LineSearch, start: &[f64]) -> Vec<f64> {
    let solver = Solver::new(direction)
        .with_line_search(search)
        .with_max_iterations(1);
    path(solver, &mut bowl(), start).0.remove(1)
}

#[test]
fn every_direction_converges_under_every_search() {
    for solver in searching_solvers() {
        let solution = solver.minimize(&mut valley(), &[-1.0, 0.5]).unwrap();
        assert!(
            solution.converged() && distance(&solution.x, &[1.0, 2.0]) < 1e-5,
            "{solver:?}: {solution:?}"
        );
    }
}

/// From (3, 1) the gradient is (3, 4), and the exact rate 25/73.
#[rstest]
#[case(LineSearch::Exact, 25.0 / 73.0)]
#[case(LineSearch::Bisection, 25.0 / 73.0)]
#[case(LineSearch::BisectionOnValues, 25.0 / 73.0)]
#[case(LineSearch::GoldenSection, 25.0 / 73.0)]
#[case(LineSearch::StrongWolfe { sufficient_decrease: 1e-9, curvature: 1e-8 }, 25.0 / 73.0)]
#[case(LineSearch::armijo(), 0.5)]
#[case(LineSearch::Armijo { initial_rate: 2.0, shrink: 0.2, sufficient_decrease: 0.5 }, 0.08)]
fn a_search_finds_the_rate_worked_out_by_hand(#[case] search: LineSearch, #[case] rate: f64) {
    let x = first_step(Direction::Steepest, search, &[3.0, 1.0]);
    assert!(
        distance(&x, &[3.0 - 3.0 * rate, 1.0 - 4.0 * rate]) < 1e-6,
        "{x:?}"
    );
}

#[rstest]
#[case(Direction::Normalized, [2.4, 0.2])]
#[case(Direction::DampedNewton { damping: 1.0 }, [1.5, 0.2])]
#[case(Direction::Levenberg { damping: 1.0 }, [1.5, 0.2])]
#[case(Direction::LevenbergMarquardt { damping: 1.0 }, [1.5, 0.5])]
#[case(Direction::Projected { squared_radius: 16.0 }, [0.0, -3.0])]
fn a_direction_takes_the_step_worked_out_by_hand(
    #[case] direction: Direction,
    #[case] expected: [f64; 2],
) {
    let x = first_step(direction, LineSearch::Fixed { rate: 1.0 }, &[3.0, 1.0]);
    assert!(distance(&x, &expected) < 1e-12, "{x:?}");
}

/// At a rate of 0.1, d = (−3, −4), g = (2.7, 2.4) and g − g′ = (−0.3, −1.6).
#[rstest]
#[case(Direction::FletcherReeves, 13.05 / 25.0)]
#[case(Direction::PolakRibiere, -4.65 / 25.0)]
#[case(Direction::HestenesStiefel, -4.65 / 7.3)]
fn each_conjugate_gradient_has_its_own_beta(#[case] direction: Direction, #[case] beta: f64) {
    let solver = Solver::new(direction)
        .with_line_search(LineSearch::Fixed { rate: 0.1 })
        .with_max_iterations(2);
    let x = path(solver, &mut bowl(), &[3.0, 1.0]).0.remove(2);
    assert!(
        distance(
            &x,
            &[
                2.7 - 0.1 * (2.7 + 3.0 * beta),
                0.6 - 0.1 * (2.4 + 4.0 * beta)
            ]
        ) < 1e-12
    );
    // The two gradients are nearly parallel.
    let restarted = path(solver.with_powell_restarts(true), &mut bowl(), &[3.0, 1.0])
        .0
        .remove(2);
    assert!(distance(&restarted, &[2.43, 0.36]) < 1e-12);
}

#[rstest]
#[case(25.0, [3.0, 4.0])]
#[case(400.0, [6.0, 8.0])]
fn a_projected_run_ends_at_the_nearest_point_of_the_ball(
    #[case] squared_radius: f64,
    #[case] expected: [f64; 2],
) {
    let mut problem = Quadratic::new(
        SymmetricMatrix::from_diagonal(&[1.0; 2]).unwrap(),
        &[6.0, 8.0],
    )
    .unwrap();
    for search in SEARCHES
        .into_iter()
        .chain([LineSearch::Fixed { rate: 0.3 }])
    {
        let (path, solution) = path(
            Solver::new(Direction::Projected { squared_radius }).with_line_search(search),
            &mut problem,
            &[30.0, -2.0],
        );
        assert!(
            solution.converged() && distance(&solution.x, &expected) < 1e-5,
            "{search:?}: {solution:?}"
        );
        assert!(
            path.iter()
                .all(|x| distance(x, &[0.0; 2]).powi(2) <= squared_radius + 1e-9)
        );
    }
}

#[test]
fn calls_are_counted_and_the_best_derivative_is_used() {
    let calls = Cell::new(0);
    let quartic = || {
        Objective::new(|x, g| {
            calls.set(calls.get() + 1);
            g[0] = x[0].powi(3) + x[0];
            x[0].powi(4) / 4.0 + x[0].powi(2) / 2.0
        })
    };
    let with_product =
        || quartic().with_hessian_product(|x, v, out| out[0] = (3.0 * x[0] * x[0] + 1.0) * v[0]);
    let with_hessian = with_product().with_hessian(|x, out| out[0] = 3.0 * x[0] * x[0] + 1.0);
    for (mut problem, expected) in [
        (quartic(), (4, 0, 0)),
        (with_product(), (2, 0, 1)),
        (with_hessian, (2, 1, 0)),
    ] {
        let solution = Solver::new(Direction::Newton)
            .with_max_iterations(1)
            .minimize(&mut problem, &[1.0])
            .unwrap();
        let counts = solution.evaluations;
        assert_eq!(
            (counts.gradient, counts.hessian, counts.hessian_product),
            expected
        );
        assert_eq!(counts.loss, calls.take());
        assert!((solution.x[0] - 0.5).abs() < 1e-9);
    }
}

#[test]
fn an_observer_or_a_budget_stops_a_run() {
    let at_two = |at: Iterate<'_>| {
        if at.iteration == 2 {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    };
    let solver =
        Solver::new(Direction::Steepest).with_line_search(LineSearch::Fixed { rate: 0.01 });
    let a = SymmetricMatrix::from_diagonal(&[1.0, 2.0, 3.0, 4.0]).unwrap();
    for (solution, stop) in [
        (
            solver.minimize_observed(&mut bowl(), &[1.0; 2], at_two),
            Stop::Observer,
        ),
        (
            solver
                .with_max_evaluations(3)
                .minimize(&mut bowl(), &[1.0; 2]),
            Stop::MaxEvaluations,
        ),
        (
            LinearSolver::new()
                .with_observer(at_two)
                .conjugate_gradient(&a, &[1.0; 4]),
            Stop::Observer,
        ),
        (
            LinearSolver::new()
                .with_max_iterations(2)
                .conjugate_gradient(&a, &[1.0; 4]),
            Stop::MaxIterations,
        ),
    ] {
        assert_eq!(solution.map(|s| (s.stop, s.iterations)), Ok((stop, 2)));
    }
}

//! The solvers through their public API.

mod bad_input;
mod book;
mod combinations;
mod mgh;
mod mgh_held_out;
mod published_minima;
mod quasi_newton;
mod verdicts;

use std::ops::ControlFlow;

use descent_solve::{Direction, LineSearch, Objective, Problem, Solution, Solver};

const DIRECTIONS: [Direction; 14] = [
    Direction::Steepest,
    Direction::Normalized,
    Direction::Noisy {
        scale: 1e-9,
        seed: 1,
    },
    Direction::Momentum { momentum: 0.5 },
    Direction::FletcherReeves,
    Direction::PolakRibiere,
    Direction::HestenesStiefel,
    Direction::Newton,
    Direction::DampedNewton { damping: 1e-3 },
    Direction::Levenberg { damping: 1e-3 },
    Direction::LevenbergMarquardt { damping: 1e-3 },
    Direction::SaddleFree,
    Direction::Bfgs,
    Direction::lbfgs(),
];

const SEARCHES: [LineSearch; 6] = [
    LineSearch::Exact,
    LineSearch::Bisection,
    LineSearch::BisectionOnValues,
    LineSearch::GoldenSection,
    LineSearch::armijo(),
    LineSearch::strong_wolfe(),
];

/// The loss and the derivative.
type Curve = fn(f64) -> (f64, f64);

fn problem(curve: Curve) -> Objective<'static> {
    Objective::new(move |x, g| {
        let loss;
        (loss, g[0]) = curve(x[0]);
        loss
    })
}

/// Every direction with every search.
fn searching_solvers() -> impl Iterator<Item = Solver> {
    DIRECTIONS.into_iter().flat_map(|direction| {
        SEARCHES.map(|search| Solver::new(direction).with_line_search(search))
    })
}

fn path(solver: Solver, problem: &mut impl Problem, start: &[f64]) -> (Vec<Vec<f64>>, Solution) {
    let mut path = Vec::new();
    let solution = solver.minimize_observed(problem, start, |iterate| {
        assert_eq!(iterate.iteration, path.len());
        path.push(iterate.x.to_vec());
        ControlFlow::Continue(())
    });
    (path, solution.unwrap())
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter()
        .zip(b)
        .map(|(a, b)| (a - b).powi(2))
        .sum::<f64>()
        .sqrt()
}

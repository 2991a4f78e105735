//! Runs any library on a problem, and counts alike for all.

use std::cell::RefCell;
use std::collections::HashSet;

use argmin::core::{CostFunction, Error, Executor, Gradient};
use argmin::solver::conjugategradient::NonlinearConjugateGradient;
use argmin::solver::conjugategradient::beta::PolakRibiere;
use argmin::solver::linesearch::MoreThuenteLineSearch;
use descent_benches::Peer;
use descent_solve::{Objective, Solution, Solver};

use crate::suite::Case;

const TOLERANCE: f64 = 1e-6;
const MAX_POINTS: usize = 10_000;

/// Counts the distinct points that a library asks about, up to the first that has a small enough
/// gradient and the right loss.
pub struct Referee<'a> {
    case: &'a Case,
    points: HashSet<Vec<u64>>,
    pub solved_after: Option<usize>,
}

impl<'a> Referee<'a> {
    pub fn new(case: &'a Case) -> Self {
        Self {
            case,
            points: HashSet::new(),
            solved_after: None,
        }
    }

    fn evaluate(&mut self, x: &[f64]) -> (f64, Vec<f64>) {
        let mut gradient = vec![0.0; x.len()];
        let loss = self.case.evaluate(x, &mut gradient);
        self.points.insert(x.iter().map(|x| x.to_bits()).collect());
        if norm(&gradient) <= TOLERANCE
            && self.case.is_minimum(loss)
            && self.points.len() <= MAX_POINTS
        {
            self.solved_after.get_or_insert(self.points.len());
        }
        (loss, gradient)
    }

    fn has_seen_enough(&self) -> bool {
        self.solved_after.is_some() || self.points.len() > MAX_POINTS
    }
}

pub fn norm(v: &[f64]) -> f64 {
    v.iter().map(|v| v * v).sum::<f64>().sqrt()
}

/// It stops by its own test, where the others are run until the referee has seen enough.
pub fn with_descent(solver: Solver, referee: &mut Referee<'_>) -> Solution {
    let start = &referee.case.start;
    let mut problem = Objective::new(|x, out| {
        let (loss, gradient) = referee.evaluate(x);
        out.copy_from_slice(&gradient);
        loss
    });
    solver
        .with_max_evaluations(MAX_POINTS)
        .minimize(&mut problem, start)
        .expect("the start is valid")
}

pub fn with_scipy(python: &mut Peer, method: &str, referee: &mut Referee<'_>) {
    let line =
        |numbers: &[f64]| String::from_iter(numbers.iter().map(|number| format!("{number:e} ")));
    let mut answer = python.ask(&format!("{method} {}", line(&referee.case.start)));
    while answer != "done" {
        let x = Vec::from_iter(
            answer
                .split(' ')
                .map(|word| word.parse().expect("a number")),
        );
        let (loss, gradient) = referee.evaluate(&x);
        answer = match referee.has_seen_enough() {
            true => python.ask("enough"),
            false => python.ask(&(line(&[loss]) + &line(&gradient))),
        };
    }
}

struct ForArgmin<'a, 'c>(RefCell<&'a mut Referee<'c>>);

impl ForArgmin<'_, '_> {
    /// argmin's CG has no test of the gradient, and its line search no limit, so an error ends it.
    fn evaluate(&self, x: &[f64]) -> Result<(f64, Vec<f64>), Error> {
        let mut referee = self.0.borrow_mut();
        if referee.has_seen_enough() || !norm(x).is_finite() {
            return Err(Error::msg("enough"));
        }
        Ok(referee.evaluate(x))
    }
}

impl CostFunction for ForArgmin<'_, '_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        Ok(self.evaluate(x)?.0)
    }
}

impl Gradient for ForArgmin<'_, '_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(self.evaluate(x)?.1)
    }
}

/// Polak–Ribière and Moré–Thuente, with the tight curvature and the restarts that CG needs there.
pub fn with_argmin(referee: &mut Referee<'_>) {
    let start = &referee.case.start;
    let line_search = MoreThuenteLineSearch::new()
        .with_c(1e-4, 0.1)
        .expect("valid constants");
    let solver = NonlinearConjugateGradient::new(line_search, PolakRibiere::new())
        .restart_orthogonality(0.1);
    _ = Executor::new(ForArgmin(RefCell::new(referee)), solver)
        .configure(|state| state.param(start.to_vec()).max_iters(MAX_POINTS as u64))
        .run();
}

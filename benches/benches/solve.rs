//! Nonlinear CG beside SciPy's and argmin's, by evaluations; linear CG beside argmin's, by time.

#[path = "../../crates/solve/tests/all/mgh.rs"]
mod mgh;

use std::cell::RefCell;
use std::collections::HashSet;
use std::time::Duration;

use argmin::core::{CostFunction, Error, Executor, Gradient, Operator};
use argmin::solver::conjugategradient::beta::PolakRibiere;
use argmin::solver::conjugategradient::{ConjugateGradient, NonlinearConjugateGradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use descent_benches::{Peer, race, timed};
use descent_solve::{LinearSolver, Objective, Problem, Solver};
use mgh::Mgh;

const TOLERANCE: f64 = 1e-6;
const MAX_POINTS: usize = 10_000;

/// Counts alike for every library: the distinct points that it asks about, up to the first that has
/// a small enough gradient and the published loss.
struct Referee {
    problem: Mgh,
    points: HashSet<Vec<u64>>,
    solved_after: Option<usize>,
}

impl Referee {
    fn evaluate(&mut self, x: &[f64]) -> (f64, Vec<f64>) {
        let mut gradient = vec![0.0; x.len()];
        let loss = self.problem.evaluate(x, &mut gradient);
        self.points.insert(x.iter().map(|x| x.to_bits()).collect());
        if norm(&gradient) <= TOLERANCE
            && self.problem.is_minimum(loss)
            && self.points.len() <= MAX_POINTS
        {
            self.solved_after.get_or_insert(self.points.len());
        }
        (loss, gradient)
    }
}

fn norm(v: &[f64]) -> f64 {
    v.iter().map(|v| v * v).sum::<f64>().sqrt()
}

fn with_descent(solver: Solver, referee: &mut Referee, start: &[f64]) {
    let mut problem = Objective::new(|x, out| {
        let (loss, gradient) = referee.evaluate(x);
        out.copy_from_slice(&gradient);
        loss
    });
    _ = solver
        .minimize(&mut problem, start)
        .expect("the start is valid");
}

fn with_scipy(python: &mut Peer, referee: &mut Referee, start: &[f64]) {
    let line = |numbers: &[f64]| {
        numbers
            .iter()
            .map(|number| format!("{number:e} "))
            .collect::<String>()
    };
    let mut answer = python.ask(&line(start));
    while answer != "done" {
        let x: Vec<f64> = answer
            .split(' ')
            .map(|word| word.parse().expect("a number"))
            .collect();
        let (loss, gradient) = referee.evaluate(&x);
        answer = python.ask(&(line(&[loss]) + &line(&gradient)));
    }
}

struct ForArgmin<'a>(RefCell<&'a mut Referee>);

impl ForArgmin<'_> {
    /// argmin's CG has no test of the gradient, and its line search no limit, so an error ends it.
    fn evaluate(&self, x: &[f64]) -> Result<(f64, Vec<f64>), Error> {
        let mut referee = self.0.borrow_mut();
        if referee.solved_after.is_some()
            || referee.points.len() > MAX_POINTS
            || !norm(x).is_finite()
        {
            return Err(Error::msg("enough"));
        }
        Ok(referee.evaluate(x))
    }
}

impl CostFunction for ForArgmin<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        Ok(self.evaluate(x)?.0)
    }
}

impl Gradient for ForArgmin<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(self.evaluate(x)?.1)
    }
}

/// Polak–Ribière and Moré–Thuente, with the tight curvature and the restarts that CG needs there.
fn with_argmin(referee: &mut Referee, start: &[f64]) {
    let line_search = MoreThuenteLineSearch::new()
        .with_c(1e-4, 0.1)
        .expect("valid constants");
    let solver = NonlinearConjugateGradient::new(line_search, PolakRibiere::new())
        .restart_orthogonality(0.1);
    _ = Executor::new(ForArgmin(RefCell::new(referee)), solver)
        .configure(|state| state.param(start.to_vec()).max_iters(MAX_POINTS as u64))
        .run();
}

fn count_evaluations() {
    let mut python = Peer::python("scipy_cg.py");
    println!(
        "| problem | Descent | Descent, without Powell's restarts | {} | argmin |",
        python.as_ref().map_or("SciPy", |python| &python.library)
    );
    println!("| --- | --- | --- | --- | --- |");
    let cell = |count: Option<usize>| count.map_or("–".to_owned(), |count| count.to_string());
    let mut rows = Vec::new();
    for problem in mgh::problems() {
        let count = |run: &mut dyn FnMut(&mut Referee, &[f64])| {
            let mut referee = Referee {
                problem: problem.clone(),
                points: HashSet::new(),
                solved_after: None,
            };
            run(&mut referee, &problem.start);
            referee.solved_after
        };
        let scipy = python
            .as_mut()
            .and_then(|python| count(&mut |referee, start| with_scipy(python, referee, start)));
        let [default, plain] = [true, false].map(|restarts| {
            let solver = Solver::default().with_powell_restarts(restarts);
            count(&mut |referee, start| with_descent(solver, referee, start))
        });
        let row = [default, plain, scipy, count(&mut with_argmin)];
        println!("| {} | {} |", problem.name, row.map(cell).join(" | "));
        rows.push(row);
    }

    let solved = [0, 1, 2, 3].map(|library| {
        rows.iter()
            .filter_map(|row| row[library])
            .count()
            .to_string()
    });
    println!("| **solved, of {}** | {} |", rows.len(), solved.join(" | "));
    let medians = [0, 1, 2, 3].map(|library| {
        let mut counts: Vec<usize> = rows
            .iter()
            .filter(|row| row.iter().all(Option::is_some))
            .filter_map(|row| row[library])
            .collect();
        counts.sort_unstable();
        cell(counts.get(counts.len() / 2).copied())
    });
    println!("| **median, where all solve** | {} |", medians.join(" | "));
}

const SIDE: usize = 500;

/// The five-point Laplacian on a square grid, with zeros around it.
fn laplacian(v: &[f64], product: &mut [f64]) {
    let edge = [0.0; SIDE];
    let row = |index: usize| v.chunks_exact(SIDE).nth(index).unwrap_or(&edge);
    for (i, out) in product.chunks_exact_mut(SIDE).enumerate() {
        let (above, own, below) = (row(i.wrapping_sub(1)), row(i), row(i + 1));
        for j in 0..SIDE {
            out[j] = 4.0 * own[j] - above[j] - below[j];
        }
        out[1..]
            .iter_mut()
            .zip(own)
            .for_each(|(out, left)| *out -= left);
        out.iter_mut()
            .zip(&own[1..])
            .for_each(|(out, right)| *out -= right);
    }
}

struct Poisson;

impl Operator for Poisson {
    type Param = Vec<f64>;
    type Output = Vec<f64>;

    fn apply(&self, v: &Vec<f64>) -> Result<Vec<f64>, Error> {
        let mut product = vec![0.0; v.len()];
        laplacian(v, &mut product);
        Ok(product)
    }
}

fn time_poisson() {
    let b = vec![1.0; SIDE * SIDE];
    let ours = || {
        LinearSolver::new()
            .with_tolerance(1e-8)
            .conjugate_gradient(laplacian, &b)
            .expect("a valid system")
    };
    let theirs = |iterations: usize| {
        let solver: ConjugateGradient<_, f64> = ConjugateGradient::new(b.clone());
        let executor = Executor::new(Poisson, solver)
            .configure(|state| state.param(vec![0.0; b.len()]).max_iters(iterations as u64));
        executor
            .run()
            .expect("a valid system")
            .state
            .param
            .expect("a last iterate")
    };
    let solution = ours();
    let difference: Vec<f64> = theirs(solution.iterations)
        .iter()
        .zip(&solution.x)
        .map(|(a, b)| a - b)
        .collect();
    assert!(solution.converged() && norm(&difference) < 1e-8 * norm(&solution.x));

    let mut contenders = [
        timed(|| drop(ours())),
        timed(|| drop(theirs(solution.iterations))),
    ];
    let timings = race(&mut contenders, 5, Duration::ZERO);
    println!(
        "\nPoisson, {} unknowns, {} iterations: Descent {}, argmin {}, ratio {:.1}",
        b.len(),
        solution.iterations,
        timings[0],
        timings[1],
        timings[1].median / timings[0].median
    );
}

fn main() {
    count_evaluations();
    time_poisson();
}

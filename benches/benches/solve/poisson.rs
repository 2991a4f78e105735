//! Linear CG beside argmin's, by time.

use std::time::Duration;

use argmin::core::{Error, Executor, Operator};
use argmin::solver::conjugategradient::ConjugateGradient;
use descent_benches::{race, timed};
use descent_solve::LinearSolver;

use crate::referee::norm;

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

pub fn time() {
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

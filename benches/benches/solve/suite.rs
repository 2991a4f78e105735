//! The problems. Those that are held out have had no say in any constant or default of the solver.

#[path = "../../../crates/solve/tests/all/mgh.rs"]
mod mgh;
#[path = "../../../crates/solve/tests/all/mgh_held_out.rs"]
mod mgh_held_out;

use descent_solve::Problem;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use mgh::Mgh;

pub struct Case {
    pub name: String,
    pub start: Vec<f64>,
    pub is_held_out: bool,
    loss: Loss,
}

enum Loss {
    Published(Mgh),
    /// Each example's inputs times its label, which is ±1.
    Logistic(Vec<Vec<f64>>),
}

const RIDGE: f64 = 1e-4;

impl Case {
    pub fn evaluate(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let examples = match &self.loss {
            Loss::Published(problem) => return problem.clone().evaluate(x, gradient),
            Loss::Logistic(examples) => examples,
        };
        let (share, mut loss) = ((examples.len() as f64).recip(), 0.5 * RIDGE * dot(x, x));
        gradient.iter_mut().zip(x).for_each(|(g, x)| *g = RIDGE * x);
        for example in examples {
            let margin = dot(example, x);
            loss += share * ((-margin).max(0.0) + (-margin.abs()).exp().ln_1p());
            let pull = share / (1.0 + margin.exp());
            gradient
                .iter_mut()
                .zip(example)
                .for_each(|(g, input)| *g -= pull * input);
        }
        loss
    }

    /// A logistic regression has no other point with a small gradient.
    pub fn is_minimum(&self, loss: f64) -> bool {
        match &self.loss {
            Loss::Published(problem) => problem.is_minimum(loss),
            Loss::Logistic(_) => true,
        }
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for (problems, is_held_out) in [(mgh::problems(), false), (mgh_held_out::problems(), true)] {
        for problem in problems {
            let is_zero = problem.start.iter().all(|x| *x == 0.0);
            cases.extend([1.0, 10.0, 100.0].map(|factor| {
                Case {
                    name: format!("{}, ×{factor}", problem.name),
                    // As its authors do, a start of zeros is scaled as one of ones.
                    start: problem
                        .start
                        .iter()
                        .map(|x| {
                            if is_zero && factor > 1.0 {
                                factor
                            } else {
                                factor * x
                            }
                        })
                        .collect(),
                    is_held_out,
                    loss: Loss::Published(problem.clone()),
                }
            }));
        }
    }
    for (size, is_held_out) in [(5, false), (20, true), (50, false)] {
        cases.extend([1e1, 1e2, 1e3, 1e4].map(|spread| Case {
            name: format!("Logistic, n = {size}, scales 1 to {spread}"),
            start: vec![0.0; size],
            is_held_out,
            loss: Loss::Logistic(examples(size, spread)),
        }));
    }
    cases
}

/// 300 of them, with inputs that are neither centred nor of one scale.
fn examples(size: usize, spread: f64) -> Vec<Vec<f64>> {
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(size as u64);
    let mut draw = || Vec::from_iter((0..size).map(|_| generator.random_range(-1.0..1.0)));
    let weights = draw();
    let example = |_| {
        let inputs = draw();
        let label = (dot(&inputs, &weights) + 1.5 * draw()[0]).signum();
        let scale = |index: usize| spread.powf(index as f64 / (size - 1) as f64);
        inputs
            .iter()
            .enumerate()
            .map(|(index, input)| label * (input + 0.5) * scale(index))
            .collect()
    };
    (0..300).map(example).collect()
}

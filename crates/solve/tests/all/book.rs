//! The book's claims, on matrices whose eigenvalues are known by construction.

use std::ops::ControlFlow;

use descent_solve::*;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rstest::rstest;

use crate::{distance, path};

struct System {
    size: usize,
    elements: Vec<f64>,
    a: SymmetricMatrix,
    b: Vec<f64>,
    solution: Vec<f64>,
}

impl System {
    fn from_elements(elements: Vec<f64>, solution: Vec<f64>) -> Self {
        let size = solution.len();
        let b = elements
            .chunks(size)
            .map(|row| row.iter().zip(&solution).map(|(a, x)| a * x).sum())
            .collect();
        Self {
            size,
            a: SymmetricMatrix::new(size, &elements).unwrap(),
            elements,
            b,
            solution,
        }
    }

    /// QΛQᵀ, where Q is a seeded reflection.
    fn new(eigenvalues: &[f64], seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let n = eigenvalues.len();
        let [v, solution] = [(); 2].map(|()| {
            (0..n)
                .map(|_| rng.random_range(0.5..2.0))
                .collect::<Vec<f64>>()
        });
        let squares: f64 = v.iter().map(|v| v * v).sum();
        let q = |i: usize, j: usize| f64::from(i == j) - 2.0 * v[i] * v[j] / squares;
        let element = |index| {
            (0..n)
                .map(|k| q(index / n, k) * eigenvalues[k] * q(index % n, k))
                .sum()
        };
        Self::from_elements((0..n * n).map(element).collect(), solution)
    }

    fn quadratic(&self) -> Quadratic {
        Quadratic::new(self.a.clone(), &self.b).unwrap()
    }

    /// The A-norm of the error.
    fn error(&self, x: &[f64]) -> f64 {
        let e = |i: usize| x[i] - self.solution[i];
        let terms = self
            .elements
            .iter()
            .enumerate()
            .map(|(index, a)| e(index / self.size) * a * e(index % self.size));
        terms.sum::<f64>().sqrt()
    }

    fn iterations(&self, solver: LinearSolver<'_>) -> usize {
        let solution = solver.conjugate_gradient(&self.a, &self.b).unwrap();
        assert!(
            solution.converged() && distance(&solution.x, &self.solution) < 1e-4,
            "{solution:?}"
        );
        solution.iterations
    }
}

fn one_to(count: u32) -> Vec<f64> {
    (1..=count).map(f64::from).collect()
}

#[rstest]
fn conjugate_methods_end_in_d_steps(#[values(2, 5, 9)] d: u32, #[values(1, 2, 3)] seed: u64) {
    let system = System::new(&one_to(d), seed);
    let d = d as usize;
    assert_eq!(system.iterations(LinearSolver::new()), d);

    let axes: Vec<Vec<f64>> = (0..d)
        .map(|i| (0..d).map(|j| f64::from(i == j)).collect())
        .collect();
    let mut solutions = vec![
        LinearSolver::new()
            .conjugate_directions(&system.a, &system.b, &axes)
            .unwrap(),
    ];
    for direction in [
        Direction::FletcherReeves,
        Direction::PolakRibiere,
        Direction::HestenesStiefel,
    ] {
        let solver = Solver::new(direction)
            .with_line_search(LineSearch::Exact)
            .with_tolerance(1e-9);
        solutions.push(
            solver
                .minimize(&mut system.quadratic(), &vec![0.0; d])
                .unwrap(),
        );
    }
    for solution in solutions {
        assert_eq!((solution.stop, solution.iterations), (Stop::Converged, d));
        assert!(distance(&solution.x, &system.solution) < 1e-9);
    }
}

#[rstest]
fn cg_ends_in_r_steps_for_r_distinct_eigenvalues(#[values(1, 3, 6)] r: u32) {
    assert_eq!(
        System::new(&one_to(r).repeat(8), 1).iterations(LinearSolver::new()),
        r as usize
    );
}

#[rstest]
fn the_convergence_bounds_hold(#[values(1, 2, 3, 4)] seed: u64) {
    let system = System::new(&one_to(49), seed);
    let spectrum = Spectrum::of(&system.a).unwrap();
    let (steepest, conjugate) = (48.0 / 50.0, 6.0 / 8.0);
    let computed = [
        spectrum.condition_number(),
        spectrum.best_lr(),
        spectrum.steepest_descent_rate(),
        spectrum.conjugate_gradient_rate(),
        spectrum.gradient_descent_rate(0.04),
    ];
    assert!(distance(&computed, &[49.0, 0.04, steepest, conjugate, steepest]) < 1e-10);

    let start = vec![0.0; 49];
    let solver = Solver::new(Direction::Steepest)
        .with_line_search(LineSearch::Exact)
        .with_max_iterations(100);
    let (path, _) = path(solver, &mut system.quadratic(), &start);
    assert_eq!(path.len(), 101);
    assert!(
        path.windows(2)
            .all(|pair| system.error(&pair[1]) <= steepest * system.error(&pair[0]))
    );

    let observer = |at: Iterate<'_>| {
        assert!(
            system.error(at.x) <= 2.0 * conjugate.powi(at.iteration as i32) * system.error(&start)
        );
        ControlFlow::Continue(())
    };
    assert!(system.iterations(LinearSolver::new().with_observer(observer)) > 20);
}

#[rstest]
#[case(0.2, 0.79)]
#[case(0.8, 0.89)]
#[case(1.0, 1.0)]
fn momentum_converges_at_the_books_rates(#[case] momentum: f64, #[case] expected: f64) {
    let a = SymmetricMatrix::from_diagonal(&[4.0, 40.0]).unwrap();
    let predicted = Spectrum::of(&a).unwrap().momentum_rate(0.04, momentum);
    // The book rounds to two places.
    assert!((predicted - expected).abs() < 0.005);

    let solver = Solver::new(Direction::Momentum { momentum })
        .with_line_search(LineSearch::Fixed { rate: 0.04 });
    let (path, _) = path(
        solver.with_tolerance(0.0).with_max_iterations(500),
        &mut Quadratic::new(a, &[0.0; 2]).unwrap(),
        &[1.0; 2],
    );
    let error_near = |step: usize| {
        path[step - 20..step]
            .iter()
            .map(|x| distance(x, &[0.0; 2]))
            .fold(0.0, f64::max)
    };
    let measured = (error_near(500) / error_near(100)).powf(1.0 / 400.0);
    assert!((measured - predicted).abs() < 0.002, "{measured}");
}

#[test]
fn newton_solves_a_quadratic_in_one_step() {
    let system = System::new(&one_to(30), 1);
    let solution = Solver::new(Direction::Newton)
        .minimize(&mut system.quadratic(), &[50.0; 30])
        .unwrap();
    assert_eq!((solution.stop, solution.iterations), (Stop::Converged, 1));
    assert!(distance(&solution.x, &system.solution) < 1e-10);
}

/// A saddle at the origin, and minima of −¼ at (0, ±1).
fn double_well() -> Objective<'static> {
    Objective::new(|p, g| {
        g.copy_from_slice(&[2.0 * p[0], p[1].powi(3) - p[1]]);
        p[0].powi(2) + p[1].powi(4) / 4.0 - p[1].powi(2) / 2.0
    })
}

#[test]
fn newton_is_drawn_to_a_saddle_that_other_methods_leave() {
    let run = |direction, start: [f64; 2]| {
        Solver::new(direction)
            .minimize(&mut double_well(), &start)
            .unwrap()
    };
    let newton = run(Direction::Newton, [1.0, 0.1]);
    assert!(newton.stop == Stop::Saddle && distance(&newton.x, &[0.0; 2]) < 1e-6);
    let saddle_free = run(Direction::SaddleFree, [1.0, 0.1]);
    assert!(saddle_free.converged() && distance(&saddle_free.x, &[0.0, 1.0]) < 1e-5);

    assert!(run(Direction::Steepest, [1.0, 0.0]).loss >= 0.0);
    for start in [[1.0, 0.0], [0.0; 2]] {
        let [first, again, other] =
            [1, 1, 2].map(|seed| run(Direction::Noisy { scale: 0.01, seed }, start));
        assert!(first.loss < -0.2499 && first == again && first != other);
    }
}

#[test]
fn preconditioning_cuts_the_iterations() {
    const N: usize = 60;
    let scale = |i: usize| 1.0 + i as f64;
    let banded = |second_band: f64| {
        let element = |k: usize| {
            scale(k / N)
                * scale(k % N)
                * [4.0, -1.0, second_band]
                    .get((k / N).abs_diff(k % N))
                    .unwrap_or(&0.0)
        };
        System::from_elements((0..N * N).map(element).collect(), vec![1.0; N])
    };
    let system = banded(0.1);
    let own =
        |g: &[f64], z: &mut [f64]| (0..N).for_each(|i| z[i] = g[i] / (4.0 * scale(i).powi(2)));
    let [plain, diagonal, own, cholesky] = [
        LinearSolver::new(),
        LinearSolver::new()
            .with_preconditioner(Preconditioner::diagonal(&system.a.diagonal()).unwrap()),
        LinearSolver::new().with_preconditioner(own),
        LinearSolver::new().with_preconditioner(Preconditioner::cholesky(&banded(0.0).a).unwrap()),
    ]
    .map(|solver| system.iterations(solver));
    assert!(
        3 * diagonal < plain && own == diagonal && cholesky < diagonal,
        "{plain} {diagonal} {cholesky}"
    );
}

//! BFGS and L-BFGS against their definition.

use descent_solve::*;
use faer::{Col, Mat};
use rstest::rstest;

use crate::{distance, mgh, path};

/// Each step is checked against B as the product of matrices that defines it.
#[rstest]
#[case(Direction::Bfgs, usize::MAX)]
#[case(Direction::Lbfgs { history: Some(1) }, 1)]
#[case(Direction::Lbfgs { history: Some(3) }, 3)]
fn each_step_is_that_of_the_matrix_formula(#[case] direction: Direction, #[case] history: usize) {
    // Longer than the pieces that vectors are worked in, for L-BFGS.
    let size = if direction == Direction::Bfgs { 7 } else { 520 };
    let gradient =
        |x: &Col<f64>| Col::from_fn(size, |i| (1.0 + (i % 7) as f64) * x[i].sinh() / 8.0);
    let column = |x: &[f64]| Col::from_fn(size, |i| x[i]);
    let mut problem = Objective::new(|x, g| {
        g.iter_mut()
            .zip(gradient(&column(x)).iter())
            .for_each(|(g, own)| *g = *own);
        x.iter()
            .enumerate()
            .map(|(i, x)| (1.0 + (i % 7) as f64) * x.cosh() / 8.0)
            .sum()
    });
    let solver = Solver::new(direction)
        .with_line_search(LineSearch::Fixed { rate: 0.5 })
        .with_max_iterations(6);
    let start = Vec::from_iter((0..size).map(|i| (i as f64 + 1.0).sin()));
    let xs = Vec::from_iter(
        path(solver, &mut problem, &start)
            .0
            .iter()
            .map(|x| column(x)),
    );
    assert_eq!(xs.len(), 7);

    let pairs = Vec::from_iter(
        xs.windows(2)
            .map(|x| (&x[1] - &x[0], gradient(&x[1]) - gradient(&x[0]))),
    );
    for step in 1..6 {
        let (s, y) = &pairs[if direction == Direction::Bfgs {
            0
        } else {
            step - 1
        }];
        let mut b = Mat::<f64>::identity(size, size) * ((s.transpose() * y) / (y.transpose() * y));
        for (s, y) in &pairs[step.saturating_sub(history)..step] {
            let over_sy = s / (s.transpose() * y);
            let left = &b - &over_sy * (y.transpose() * &b);
            b = &left - (&left * y) * over_sy.transpose() + s * over_sy.transpose();
        }
        let expected = &xs[step] - b * gradient(&xs[step]) * 0.5;
        assert!((&xs[step + 1] - expected).norm_l2() < 1e-12, "step {step}");
    }
}

#[rstest]
fn with_exact_searches_a_quadratic_takes_one_step_for_each_variable(
    #[values(Direction::Bfgs, Direction::Lbfgs { history: Some(1) })] direction: Direction,
) {
    let diagonal = [1.0, 2.0, 5.0, 11.0];
    let mut bowl = Quadratic::new(
        SymmetricMatrix::from_diagonal(&diagonal).unwrap(),
        &diagonal,
    )
    .unwrap();
    let solution = Solver::new(direction)
        .with_line_search(LineSearch::Exact)
        .minimize(&mut bowl, &[0.0; 4])
        .unwrap();
    assert!(
        solution.iterations == 4 && distance(&solution.x, &[1.0; 4]) < 1e-12,
        "{solution:?}"
    );
}

#[test]
fn the_default_is_lbfgs_and_conjugate_gradient_has_a_name() {
    let mut rosenbrock = mgh::problems().remove(0);
    let named =
        Solver::new(Direction::Lbfgs { history: None }).minimize(&mut rosenbrock, &[-1.2, 1.0]);
    assert_eq!(
        minimize(|x, g| rosenbrock.evaluate(x, g), &[-1.2, 1.0]),
        named
    );
    assert_eq!(
        Solver::conjugate_gradient(),
        Solver::new(Direction::PolakRibiere).with_powell_restarts(true)
    );
}

use descent_solve::{Direction, Problem, Solver};
use rstest::rstest;

use crate::{DIRECTIONS, distance, mgh, mgh_held_out};

#[rstest]
#[case(Direction::DampedNewton { damping: 0.0 })]
#[case(Direction::PolakRibiere)]
#[case(Direction::Bfgs)]
#[case(Direction::lbfgs())]
fn every_problem_reaches_its_published_minimum(#[case] direction: Direction) {
    let mut missed = Vec::new();
    for mut problem in mgh::problems() {
        let start = problem.start.clone();
        let solution = Solver::new(direction)
            .minimize(&mut problem, &start)
            .unwrap();
        if !(solution.converged() && problem.is_minimum(solution.loss)) {
            missed.push((problem.name, solution));
        }
    }
    assert_eq!(missed, []);
}

#[test]
fn a_method_that_fails_says_so() {
    let mut failures = 0;
    for direction in DIRECTIONS {
        for mut problem in mgh::problems() {
            let start = problem.start.clone();
            let solution = Solver::new(direction)
                .with_max_iterations(200)
                .minimize(&mut problem, &start)
                .unwrap();
            let mut gradient = vec![0.0; start.len()];
            assert_eq!(problem.evaluate(&solution.x, &mut gradient), solution.loss);
            if solution.converged() {
                assert!(distance(&gradient, &vec![0.0; start.len()]) <= 1e-6);
                assert!(
                    problem
                        .minima
                        .iter()
                        .any(|minimum| solution.loss <= minimum * 1.001 + 1e-5),
                    "{direction:?} on {}: {solution:?}",
                    problem.name
                );
            } else {
                failures += 1;
            }
        }
    }
    assert!(failures > 0);
}

/// On Meyer's problem, no point has a gradient as small as the tolerance.
#[test]
fn the_default_reaches_the_published_minima_that_it_was_not_tuned_on() {
    for mut problem in mgh_held_out::problems() {
        let start = problem.start.clone();
        let solution = Solver::default().minimize(&mut problem, &start).unwrap();
        assert!(
            solution.is_minimum() && problem.is_minimum(solution.loss),
            "{}: {solution:?}",
            problem.name
        );
    }
}

/// From here the first variable becomes tiny, and the run stalls far from the minimum.
#[test]
fn a_stall_in_a_narrow_valley_is_not_taken_for_rounding() {
    let mut meyer = mgh_held_out::problems().remove(0);
    let solution = Solver::default()
        .minimize(&mut meyer, &[2.0, 4e5, 2.5e4])
        .unwrap();
    assert_eq!(
        solution.is_minimum(),
        meyer.is_minimum(solution.loss),
        "{solution:?}"
    );
}

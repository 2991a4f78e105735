//! The solver's own time and memory at a million variables, beside SciPy's L-BFGS-B.

use std::time::{Duration, Instant};

use descent_benches::{Peer, Timing};
use descent_solve::{Objective, Solver};
use peak_alloc::PeakAlloc;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

const SIZE: usize = 1_000_000;
const ITERATIONS: usize = 50;

/// The seconds of an iteration outside the loss, which is Σ i·xᵢ²/2n, and the most vectors held.
fn run() -> (f64, f64) {
    let (mut in_the_loss, start) = (Duration::ZERO, vec![1.0; SIZE]);
    let mut problem = Objective::new(|x, gradient| {
        let (began, mut loss) = (Instant::now(), 0.0);
        for (i, (x, g)) in x.iter().zip(gradient).enumerate() {
            *g = (i + 1) as f64 / SIZE as f64 * x;
            loss += 0.5 * *g * x;
        }
        in_the_loss += began.elapsed();
        loss
    });
    HEAP.reset_peak_usage();
    let (before, began) = (HEAP.current_usage(), Instant::now());
    let solution = Solver::default()
        .with_max_iterations(ITERATIONS)
        .minimize(&mut problem, &start);
    let elapsed = began.elapsed();
    assert_eq!(solution.expect("the start is valid").iterations, ITERATIONS);
    drop(problem);
    (
        (elapsed - in_the_loss).as_secs_f64() / ITERATIONS as f64,
        (HEAP.peak_usage() - before) as f64 / (8 * SIZE) as f64,
    )
}

pub fn time(mut python: Option<&mut Peer>) {
    let (mut ours, mut theirs, mut vectors) = (Vec::new(), Vec::new(), 0.0);
    for _ in 0..3 {
        let seconds;
        (seconds, vectors) = run();
        ours.push(seconds);
        let answer = python
            .as_mut()
            .map(|python| python.ask(&format!("time {SIZE} {ITERATIONS}")));
        theirs.extend(answer.map(|answer| answer.parse::<f64>().expect("seconds")));
    }
    let ours = Timing::of(ours);
    println!("\nA million variables, history 10: {ours} an iteration, in {vectors:.1} vectors");
    if !theirs.is_empty() {
        let theirs = Timing::of(theirs);
        println!(
            "SciPy's L-BFGS-B: {theirs}, ratio {:.2}",
            theirs.median / ours.median
        );
    }
}

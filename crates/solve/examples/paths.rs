//! Draws the paths of four methods over the contours of a quadratic.
//!
//! `cargo run -p descent-solve --example paths -- paths.svg`

use std::error::Error;
use std::f64::consts::TAU;
use std::ops::ControlFlow;

use descent_solve::{Direction, LineSearch, Quadratic, Solver, SymmetricMatrix};
use plotters::prelude::*;

const CURVATURES: [f64; 2] = [4.0, 40.0];
const START: [f64; 2] = [-4.0, 0.6];

fn main() -> Result<(), Box<dyn Error>> {
    let file = std::env::args()
        .nth(1)
        .unwrap_or_else(|| "paths.svg".to_owned());
    let mut bowl = Quadratic::new(SymmetricMatrix::from_diagonal(&CURVATURES)?, &[0.0; 2])?;
    let fixed = LineSearch::Fixed { rate: 0.04 };
    let methods = [
        ("Gradient descent, rate 0.04", Direction::Steepest, fixed),
        (
            "Momentum 0.2, rate 0.04",
            Direction::Momentum { momentum: 0.2 },
            fixed,
        ),
        ("Steepest descent", Direction::Steepest, LineSearch::Exact),
        (
            "Conjugate gradient",
            Direction::FletcherReeves,
            LineSearch::Exact,
        ),
    ];

    let page = SVGBackend::new(&file, (960, 460)).into_drawing_area();
    page.fill(&WHITE)?;
    for (panel, (name, direction, line_search)) in page.split_evenly((2, 2)).iter().zip(methods) {
        let mut path = Vec::new();
        let solver = Solver::new(direction)
            .with_line_search(line_search)
            .with_tolerance(1e-3);
        let solution = solver.minimize_observed(&mut bowl, &START, |iterate| {
            path.push((iterate.x[0], iterate.x[1]));
            ControlFlow::Continue(())
        })?;

        let title = format!("{name}: {} steps", solution.iterations);
        let mut chart = ChartBuilder::on(panel)
            .caption(title, ("sans-serif", 19))
            .margin(8)
            .build_cartesian_2d(-5.0..5.0, -2.0..2.0)?;
        for level in 1..=6 {
            chart.draw_series(LineSeries::new(
                contour(f64::from(level * level) * 1.1),
                RGBColor(190, 190, 190),
            ))?;
        }
        let blue = RGBColor(0, 114, 178);
        chart.draw_series(LineSeries::new(path, blue.filled().stroke_width(2)).point_size(2))?;
    }
    page.present()?;
    println!("Wrote {file}");
    Ok(())
}

/// The ellipse on which the loss has this value.
fn contour(loss: f64) -> impl Iterator<Item = (f64, f64)> {
    let [a, b] = CURVATURES.map(|curvature| (2.0 * loss / curvature).sqrt());
    (0..=72)
        .map(|step| TAU * f64::from(step) / 72.0)
        .map(move |angle| (a * angle.cos(), b * angle.sin()))
}

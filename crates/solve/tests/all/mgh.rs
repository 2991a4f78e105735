//! Problems from Moré, Garbow and Hillstrom, *Testing Unconstrained Optimization Software*, 1981,
//! with their starts and published minima. Each loss is a sum of squared residuals.

use descent_solve::Problem;
use faer::c64;

#[derive(Clone)]
pub struct Mgh {
    pub name: &'static str,
    pub start: Vec<f64>,
    /// To the six digits that were published. A second one is a local minimum.
    pub minima: &'static [f64],
    residuals: fn(&[c64]) -> Vec<c64>,
}

impl Mgh {
    pub fn is_minimum(&self, loss: f64) -> bool {
        self.minima
            .iter()
            .any(|minimum| (loss - minimum).abs() <= 1e-5 * minimum + 1e-8)
    }
}

impl Problem for Mgh {
    /// A tiny imaginary step gives each derivative exactly, in the imaginary part.
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        const STEP: f64 = 1e-100;
        let mut loss = 0.0;
        for (i, derivative) in gradient.iter_mut().enumerate() {
            let mut z: Vec<c64> = x.iter().map(c64::from).collect();
            z[i].im = STEP;
            let sum: c64 = (self.residuals)(&z).iter().map(|r| r * r).sum();
            (loss, *derivative) = (sum.re, sum.im / STEP);
        }
        loss
    }
}

pub fn each(count: usize, residual: impl Fn(usize, f64) -> c64) -> Vec<c64> {
    (0..count)
        .map(|index| residual(index, (index + 1) as f64))
        .collect()
}

fn rosenbrock(x: &[c64]) -> Vec<c64> {
    x.chunks(2)
        .flat_map(|x| [10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]])
        .collect()
}

pub fn powell_singular(x: &[c64]) -> Vec<c64> {
    let of_four = |x: &[c64]| {
        [
            x[0] + 10.0 * x[1],
            5_f64.sqrt() * (x[2] - x[3]),
            (x[1] - 2.0 * x[2]).powu(2),
            10_f64.sqrt() * (x[0] - x[3]).powu(2),
        ]
    };
    x.chunks(4).flat_map(of_four).collect()
}

/// The neighbours of element `i`, with zeros beyond the ends.
fn beside(x: &[c64], i: usize) -> [c64; 2] {
    [i.wrapping_sub(1), i + 1].map(|j| x.get(j).copied().unwrap_or_default())
}

pub fn problem(
    name: &'static str,
    start: &[f64],
    minima: &'static [f64],
    residuals: fn(&[c64]) -> Vec<c64>,
) -> Mgh {
    Mgh {
        name,
        start: start.to_vec(),
        minima,
        residuals,
    }
}

pub fn problems() -> Vec<Mgh> {
    let ten = |element: fn(f64) -> f64| (1..=10).map(|j| element(f64::from(j))).collect::<Vec<_>>();
    vec![
        problem("Rosenbrock", &[-1.2, 1.0], &[0.0], rosenbrock),
        problem(
            "Freudenstein and Roth",
            &[0.5, -2.0],
            &[0.0, 48.9842],
            |x| {
                vec![
                    x[0] - 13.0 + ((5.0 - x[1]) * x[1] - 2.0) * x[1],
                    x[0] - 29.0 + ((x[1] + 1.0) * x[1] - 14.0) * x[1],
                ]
            },
        ),
        problem("Powell badly scaled", &[0.0, 1.0], &[0.0], |x| {
            vec![
                1e4 * x[0] * x[1] - 1.0,
                (-x[0]).exp() + (-x[1]).exp() - 1.0001,
            ]
        }),
        problem("Brown badly scaled", &[1.0, 1.0], &[0.0], |x| {
            vec![x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2.0]
        }),
        problem("Beale", &[1.0, 1.0], &[0.0], |x| {
            each(3, |k, _| {
                [1.5, 2.25, 2.625][k] - x[0] * (1.0 - x[1].powu(k as u32 + 1))
            })
        }),
        problem("Jennrich and Sampson", &[0.3, 0.4], &[124.362], |x| {
            each(10, |_, i| {
                2.0 + 2.0 * i - (i * x[0]).exp() - (i * x[1]).exp()
            })
        }),
        problem("Helical valley", &[-1.0, 0.0, 0.0], &[0.0], |x| {
            let ratio = x[1] / x[0];
            let angle = c64::new(ratio.re.atan(), ratio.im / (1.0 + ratio.re * ratio.re));
            let turns = angle / std::f64::consts::TAU + if x[0].re < 0.0 { 0.5 } else { 0.0 };
            vec![
                10.0 * (x[2] - 10.0 * turns),
                10.0 * ((x[0] * x[0] + x[1] * x[1]).sqrt() - 1.0),
                x[2],
            ]
        }),
        problem("Bard", &[1.0; 3], &[8.21487e-3], |x| {
            let y = [
                0.14, 0.18, 0.22, 0.25, 0.29, 0.32, 0.35, 0.39, 0.37, 0.58, 0.73, 0.96, 1.34, 2.10,
                4.39,
            ];
            each(15, |k, i| {
                y[k] - x[0] - i / ((16.0 - i) * x[1] + i.min(16.0 - i) * x[2])
            })
        }),
        problem("Gaussian", &[0.4, 1.0, 0.0], &[1.12793e-8], |x| {
            let y = [
                0.0009, 0.0044, 0.0175, 0.0540, 0.1295, 0.2420, 0.3521, 0.3989,
            ];
            each(15, |k, i| {
                x[0] * (-x[1] * ((8.0 - i) / 2.0 - x[2]).powu(2) / 2.0).exp() - y[k.min(14 - k)]
            })
        }),
        problem("Box three-dimensional", &[0.0, 10.0, 20.0], &[0.0], |x| {
            each(10, |_, i| {
                (-0.1 * i * x[0]).exp()
                    - (-0.1 * i * x[1]).exp()
                    - x[2] * ((-0.1 * i).exp() - (-i).exp())
            })
        }),
        problem(
            "Powell singular",
            &[3.0, -1.0, 0.0, 1.0],
            &[0.0],
            powell_singular,
        ),
        problem("Wood", &[-3.0, -1.0, -3.0, -1.0], &[0.0], |x| {
            let root = 10_f64.sqrt();
            let rest = [
                3.0 * root * (x[3] - x[2] * x[2]),
                1.0 - x[2],
                root * (x[1] + x[3] - 2.0),
                (x[1] - x[3]) / root,
            ];
            [&rosenbrock(&x[..2])[..], &rest].concat()
        }),
        problem(
            "Kowalik and Osborne",
            &[0.25, 0.39, 0.415, 0.39],
            &[3.07505e-4],
            |x| {
                let y = [
                    0.1957, 0.1947, 0.1735, 0.1600, 0.0844, 0.0627, 0.0456, 0.0342, 0.0323, 0.0235,
                    0.0246,
                ];
                let u = [
                    4.0, 2.0, 1.0, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625,
                ];
                each(11, |k, _| {
                    y[k] - x[0] * u[k] * (u[k] + x[1]) / (u[k] * (u[k] + x[2]) + x[3])
                })
            },
        ),
        problem(
            "Brown and Dennis",
            &[25.0, 5.0, -5.0, -1.0],
            &[85822.2],
            |x| {
                each(20, |_, i| {
                    let t = i / 5.0;
                    (x[0] + t * x[1] - t.exp()).powu(2) + (x[2] + x[3] * t.sin() - t.cos()).powu(2)
                })
            },
        ),
        problem("Watson, n = 6", &[0.0; 6], &[2.28767e-3], |x| {
            let fit = each(29, |_, i| {
                let t = i / 29.0;
                let value: c64 = (0..).zip(x).map(|(j, x)| x * t.powi(j)).sum();
                let slope: c64 = (0..)
                    .zip(x)
                    .map(|(j, x)| x * f64::from(j) * t.powi(j - 1))
                    .sum();
                slope - value * value - 1.0
            });
            [fit, vec![x[0], x[1] - x[0] * x[0] - 1.0]].concat()
        }),
        problem(
            "Extended Rosenbrock, n = 10",
            &[-1.2, 1.0].repeat(5),
            &[0.0],
            rosenbrock,
        ),
        problem(
            "Penalty I, n = 4",
            &[1.0, 2.0, 3.0, 4.0],
            &[2.24997e-5],
            |x| {
                let squares: c64 = x.iter().map(|x| x * x).sum();
                [
                    each(4, |k, _| 1e-5_f64.sqrt() * (x[k] - 1.0)),
                    vec![squares - 0.25],
                ]
                .concat()
            },
        ),
        problem(
            "Variably dimensioned, n = 10",
            &ten(|j| 1.0 - j / 10.0),
            &[0.0],
            |x| {
                let sum: c64 = each(10, |k, j| j * (x[k] - 1.0)).iter().sum();
                [each(10, |k, _| x[k] - 1.0), vec![sum, sum * sum]].concat()
            },
        ),
        problem(
            "Discrete boundary value, n = 10",
            &ten(|j| j / 11.0 * (j / 11.0 - 1.0)),
            &[0.0],
            |x| {
                each(10, |k, i| {
                    2.0 * x[k] - beside(x, k).iter().sum::<c64>()
                        + (x[k] + i / 11.0 + 1.0).powu(3) / 242.0
                })
            },
        ),
        problem("Broyden tridiagonal, n = 10", &[-1.0; 10], &[0.0], |x| {
            each(10, |k, _| {
                (3.0 - 2.0 * x[k]) * x[k] - beside(x, k)[0] - 2.0 * beside(x, k)[1] + 1.0
            })
        }),
    ]
}

//! Twelve more problems of the same paper. No constant or default of the solver is chosen on them.

use faer::c64;

use super::mgh::{Mgh, each, powell_singular, problem};

const MEYER: [f64; 16] = [
    34780., 28610., 23650., 19630., 16370., 13720., 11540., 9744., 8261., 7030., 6005., 5147.,
    4427., 3820., 3307., 2872.,
];
/// In thousandths.
const OSBORNE: [u16; 33] = [
    844, 908, 932, 936, 925, 908, 881, 850, 818, 784, 751, 718, 685, 658, 628, 603, 580, 558, 538,
    522, 506, 490, 478, 467, 457, 448, 438, 431, 424, 420, 414, 411, 406,
];

pub fn problems() -> Vec<Mgh> {
    let along =
        |count: u32| Vec::from_iter((1..=count).map(|j| f64::from(j) / f64::from(count + 1)));
    vec![
        problem("Meyer", &[0.02, 4000.0, 250.0], &[87.9458], |x| {
            each(16, |k, i| {
                x[0] * (x[1] / (45.0 + 5.0 * i + x[2])).exp() - MEYER[k]
            })
        }),
        problem("Gulf", &[5.0, 2.5, 0.15], &[0.0], |x| {
            each(99, |_, i| {
                let away = 25.0 + (-50.0 * (i / 100.0).ln()).powf(2.0 / 3.0) - x[1];
                (-((away * away.re.signum()).ln() * x[2]).exp() / x[0]).exp() - i / 100.0
            })
        }),
        problem(
            "Osborne 1",
            &[0.5, 1.5, -1.0, 0.01, 0.02],
            &[5.46489e-5],
            |x| {
                each(33, |k, i| {
                    let t = 10.0 * (i - 1.0);
                    f64::from(OSBORNE[k]) / 1000.0
                        - x[0]
                        - x[1] * (-t * x[3]).exp()
                        - x[2] * (-t * x[4]).exp()
                })
            },
        ),
        problem(
            "Biggs EXP6",
            &[1.0, 2.0, 1.0, 1.0, 1.0, 1.0],
            &[0.0, 5.65565e-3],
            |x| {
                each(13, |_, i| {
                    let t = 0.1 * i;
                    let y = (-t).exp() - 5.0 * (-10.0 * t).exp() + 3.0 * (-4.0 * t).exp();
                    x[2] * (-t * x[0]).exp() - x[3] * (-t * x[1]).exp() + x[5] * (-t * x[4]).exp()
                        - y
                })
            },
        ),
        problem(
            "Extended Powell, n = 12",
            &[3.0, -1.0, 0.0, 1.0].repeat(3),
            &[0.0],
            powell_singular,
        ),
        problem("Penalty II, n = 4", &[0.5; 4], &[9.37629e-6], |x| {
            let (root, grown) = (1e-5_f64.sqrt(), |k: usize| (x[k] / 10.0).exp());
            let pairs = each(3, |k, i| {
                root * (grown(k + 1) + grown(k) - ((i + 1.0) / 10.0).exp() - (i / 10.0).exp())
            });
            let singles = each(3, |k, _| root * (grown(k + 1) - (-0.1_f64).exp()));
            let squares: c64 = each(4, |k, j| (5.0 - j) * x[k] * x[k]).iter().sum();
            [vec![x[0] - 0.2, squares - 1.0], pairs, singles].concat()
        }),
        problem(
            "Trigonometric, n = 10",
            &[0.1; 10],
            &[0.0, 2.79506e-5],
            |x| {
                let cosines: c64 = x.iter().map(|x| x.cos()).sum();
                each(10, |k, i| {
                    10.0 - cosines + i * (1.0 - x[k].cos()) - x[k].sin()
                })
            },
        ),
        problem(
            "Brown almost-linear, n = 10",
            &[0.5; 10],
            &[0.0, 1.0],
            |x| {
                let sum: c64 = x.iter().sum();
                [
                    each(9, |k, _| x[k] + sum - 11.0),
                    vec![x.iter().product::<c64>() - 1.0],
                ]
                .concat()
            },
        ),
        problem(
            "Discrete integral, n = 10",
            &Vec::from_iter(along(10).iter().map(|t| t * (t - 1.0))),
            &[0.0],
            |x| {
                each(10, |k, i| {
                    let term = |l: usize, j: f64| {
                        i.min(j) / 11.0 * (1.0 - i.max(j) / 11.0) * (x[l] + j / 11.0 + 1.0).powu(3)
                    };
                    x[k] + each(10, term).iter().sum::<c64>() / 22.0
                })
            },
        ),
        problem("Broyden banded, n = 10", &[-1.0; 10], &[0.0], |x| {
            each(10, |k, _| {
                let band = (k.saturating_sub(5)..(k + 2).min(10)).filter(|&j| j != k);
                x[k] * (2.0 + 5.0 * x[k] * x[k]) + 1.0
                    - band.map(|j| x[j] * (1.0 + x[j])).sum::<c64>()
            })
        }),
        problem("Linear, full rank, n = 10", &[1.0; 10], &[10.0], |x| {
            let sum: c64 = x.iter().sum();
            each(20, |k, _| {
                x.get(k).copied().unwrap_or_default() - sum / 10.0 - 1.0
            })
        }),
        problem("Chebyquad, n = 8", &along(8), &[3.51687e-3], |x| {
            each(8, |k, i| {
                let chebyshev = |x: &c64| {
                    let t = 2.0 * x - 1.0;
                    (0..k)
                        .fold((c64::from(1.0), t), |(before, last), _| {
                            (last, 2.0 * t * last - before)
                        })
                        .1
                };
                x.iter().map(chebyshev).sum::<c64>() / 8.0
                    + if k % 2 == 1 {
                        (i * i - 1.0).recip()
                    } else {
                        0.0
                    }
            })
        }),
    ]
}

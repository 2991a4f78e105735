//! Problems solved and evaluations taken, beside SciPy and argmin.

use descent_benches::Peer;
use descent_solve::{Direction, Solution, Solver};

use crate::referee::{Referee, with_argmin, with_descent, with_scipy};
use crate::suite::{self, Case};

const METHODS: [&str; 7] = [
    "L-BFGS",
    "BFGS",
    "CG",
    "SciPy L-BFGS-B",
    "SciPy BFGS",
    "SciPy CG",
    "argmin CG",
];
/// The one that the others' evaluations stand beside.
const PEER: usize = 3;

struct Row {
    case: Case,
    counts: Vec<Option<usize>>,
    /// How the default solver ended by itself.
    default: Solution,
}

pub fn compare(mut python: Option<&mut Peer>, shows_rows: bool) {
    let solvers = [
        Solver::default(),
        Solver::new(Direction::Bfgs),
        Solver::conjugate_gradient(),
    ];
    let mut rows = Vec::new();
    for case in suite::cases() {
        let mut referees = METHODS.map(|_| Referee::new(&case));
        let [default, ..] =
            [0, 1, 2].map(|method| with_descent(solvers[method], &mut referees[method]));
        if let Some(python) = &mut python {
            for (method, referee) in ["L-BFGS-B", "BFGS", "CG"]
                .into_iter()
                .zip(&mut referees[PEER..])
            {
                with_scipy(python, method, referee);
            }
        }
        with_argmin(&mut referees[6]);
        let counts = referees.map(|referee| referee.solved_after).into();
        rows.push(Row {
            case,
            counts,
            default,
        });
    }
    if shows_rows {
        println!(
            "| problem | {} | L-BFGS ends |\n|{}",
            METHODS.join(" | "),
            " --- |".repeat(9)
        );
        for Row {
            case,
            counts,
            default,
        } in &rows
        {
            let cells = Vec::from_iter(counts.iter().map(|&count| cell(count))).join(" | ");
            println!(
                "| {} | {cells} | {:?} at {:.3e}, after {} |",
                case.name, default.stop, default.loss, default.evaluations.loss
            );
        }
    }
    for (title, is_held_out) in [("Tuned on", false), ("Held out", true)] {
        summarize(
            title,
            &Vec::from_iter(
                rows.iter()
                    .filter(|row| row.case.is_held_out == is_held_out),
            ),
        );
    }
}

fn summarize(title: &str, rows: &[&Row]) {
    println!(
        "\n| {title}: {} problems | solved | median evaluations | {}'s, on the same |\n|{}",
        rows.len(),
        METHODS[PEER],
        " --- |".repeat(4)
    );
    for (method, name) in METHODS.iter().enumerate() {
        let solved = rows
            .iter()
            .filter(|row| row.counts[method].is_some())
            .count();
        let both = rows
            .iter()
            .filter_map(|row| row.counts[method].zip(row.counts[PEER]));
        let (own, peers) = both.unzip();
        println!(
            "| {name} | {solved} | {} | {} |",
            median(own),
            median(peers)
        );
    }
    let both = rows
        .iter()
        .filter(|row| row.counts[0].and(row.counts[PEER]).is_some());
    let claims = rows.iter().filter(|row| row.default.is_minimum());
    println!(
        "\nL-BFGS stops by itself after a median of {}. It claims {} minima, of which {} have no published loss.",
        median(both.map(|row| row.default.evaluations.loss).collect()),
        claims.clone().count(),
        claims
            .filter(|row| !row.case.is_minimum(row.default.loss))
            .count()
    );
}

fn median(mut counts: Vec<usize>) -> String {
    counts.sort_unstable();
    cell(counts.get(counts.len() / 2).copied())
}

fn cell(count: Option<usize>) -> String {
    count.map_or("–".to_owned(), |count| count.to_string())
}

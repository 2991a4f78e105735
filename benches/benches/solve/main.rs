//! The full-batch solvers beside SciPy's, argmin's and Burn's.
//!
//! Arguments keep only the parts that they name. `--rows` also prints each problem's counts.

mod counts;
mod million;
mod network;
mod poisson;
mod referee;
mod suite;

use descent_benches::Peer;

const PARTS: [&str; 4] = ["counts", "million", "network", "poisson"];

fn main() {
    let named = |name: &str| std::env::args().any(|argument| argument == name);
    let [counts, million, network, poisson] =
        PARTS.map(|part| named(part) || !PARTS.into_iter().any(named));
    let mut python = Peer::python("scipy_minimize.py");
    println!(
        "{}",
        python.as_ref().map_or("no SciPy", |python| &python.library)
    );
    if counts {
        counts::compare(python.as_mut(), named("--rows"));
    }
    if million {
        million::time(python.as_mut());
    }
    if network {
        network::fit();
    }
    if poisson {
        poisson::time();
    }
}

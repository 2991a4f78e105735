#![doc = include_str!("../README.md")]
#![cfg_attr(docsrs, feature(doc_cfg))]

mod ball;
mod differences;
mod direction;
mod error;
mod line_search;
mod matrix;
#[cfg(feature = "burn")]
mod module;
mod noise;
mod oracle;
mod point;
mod precision;
mod problem;
mod quadratic;
mod run;
mod solution;
mod solver;
mod tolerance;
mod vector;
mod verdict;

pub use direction::Direction;
pub use error::SolveError;
pub use line_search::LineSearch;
pub use matrix::{MAX_DENSE_SIZE, SymmetricMatrix};
#[cfg(feature = "burn")]
pub use module::ModuleProblem;
pub use problem::{Objective, Problem};
pub use quadratic::{LinearSolver, Operator, Preconditioner, Quadratic, Spectrum};
pub use solution::{Evaluations, Iterate, Solution, Stop};
pub use solver::{Solver, minimize};

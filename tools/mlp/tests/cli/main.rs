//! The binary, run as a user would.

mod amounts;
mod compare;
mod faults;
mod figures;
mod mnist_files;
mod predict;
mod schedule;
mod support;
mod tables;
mod train;
mod verdicts;

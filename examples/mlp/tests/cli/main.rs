//! The binary, run as a user would.

mod compare;
mod mnist_files;
mod schedule;
mod support;

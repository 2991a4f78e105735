//! The builder of groups, and the usual groups on real architectures.

mod builder;
mod usual;
mod vision;

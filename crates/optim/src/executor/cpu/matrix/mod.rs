//! Matrix products.

mod dense;
mod product;
mod symmetric;

pub(in crate::executor) use dense::on_matrix;

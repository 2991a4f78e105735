//! A module's float parameters, with their paths.

use burn::module::{Module, ModuleVisitor, Param, ParamId};
use burn::tensor::Tensor;

pub struct Parameter {
    pub id: ParamId,
    /// As a `ParamGroup` matches it.
    pub path: String,
    pub rank: usize,
    /// Whether it is the table of one of Burn's embeddings.
    pub is_embedding: bool,
}

/// A tied parameter is listed once for each of its paths. A lazy one stays lazy.
pub(super) fn parameters(module: &impl Module) -> Vec<Parameter> {
    let mut listing = Vec::new();
    visit(module, &mut listing);
    listing
}

impl Visitor for Vec<Parameter> {
    fn float<const D: usize>(&mut self, place: &Place, param: &Param<Tensor<D>>) {
        self.push(Parameter {
            id: param.id,
            path: place.path.clone(),
            rank: D,
            is_embedding: matches!(place.levels.last(), Some((_, true))),
        });
    }
}

/// Is shown each float parameter of a module with its place.
pub(super) trait Visitor {
    fn float<const D: usize>(&mut self, place: &Place, param: &Param<Tensor<D>>);
}

pub(super) fn visit(module: &impl Module, visitor: &mut impl Visitor) {
    let place = Place::default();
    module.visit(&mut Walk { place, visitor });
}

#[derive(Default)]
pub(super) struct Place {
    pub path: String,
    /// For each level of the path, its length before, and whether it is a field of an embedding.
    levels: Vec<(usize, bool)>,
}

struct Walk<'a, V> {
    place: Place,
    visitor: &'a mut V,
}

impl<V: Visitor> ModuleVisitor for Walk<'_, V> {
    fn enter_module(&mut self, name: &str, container_type: &str) {
        let Place { path, levels } = &mut self.place;
        let len = path.len();
        if !levels.is_empty() {
            path.push('.');
        }
        path.push_str(name);
        levels.push((len, container_type == "Struct:Embedding"));
    }

    fn exit_module(&mut self, _: &str, _: &str) {
        let Place { path, levels } = &mut self.place;
        path.truncate(levels.pop().map_or(0, |(len, _)| len));
    }

    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        self.visitor.float(&self.place, param);
    }
}

//! Chooses parameters.

use std::collections::{HashMap, HashSet};
use std::fmt;

use burn::module::ParamId;

use super::ParamInfo;
use crate::rule::OptimizerError;

/// The parameters that a call of [`Groups`](crate::Groups) is for: by a path pattern, by rank or by a closure.
///
/// A `&str` converts to a pattern. It names a parameter, or a module with all that is in it.
///
/// | pattern | chooses |
/// | --- | --- |
/// | `head` | `head.weight` and `head.bias`, but not `headroom.weight` |
/// | `blocks.*.norm*` | A `*` stands for any characters within one name. |
/// | `**.bias` | A `**` stands for any number of names. |
/// | `tokens\|positions` | Either. Each must match. |
///
/// A tied parameter is chosen if any of its paths is.
pub struct Select<'a>(By<'a>);

enum By<'a> {
    Pattern(&'a str),
    Rank(usize),
    Closure(Box<dyn Fn(&ParamInfo) -> bool + 'a>),
}

impl<'a> Select<'a> {
    /// The parameters with so many axes.
    pub fn rank(rank: usize) -> Self {
        Self(By::Rank(rank))
    }

    /// The parameters for which `test` is true.
    pub fn when(test: impl Fn(&ParamInfo) -> bool + 'a) -> Self {
        Self(By::Closure(Box::new(test)))
    }

    /// It is never empty. An error names `option`.
    pub(super) fn ids(
        &self,
        infos: &[ParamInfo],
        option: &'static str,
    ) -> Result<HashSet<ParamId>, OptimizerError> {
        let those = |test: &dyn Fn(&ParamInfo) -> bool| {
            HashSet::from_iter(infos.iter().filter(|info| test(info)).map(|info| info.id))
        };
        let ids = match &self.0 {
            By::Pattern(pattern) => layers(pattern, infos, option)?
                .into_iter()
                .flatten()
                .collect(),
            By::Rank(rank) => those(&|info| info.shape.len() == *rank),
            By::Closure(test) => those(test),
        };
        match ids.is_empty() {
            true => Err(unmatched(self, infos, option)),
            false => Ok(ids),
        }
    }
}

impl<'a> From<&'a str> for Select<'a> {
    fn from(pattern: &'a str) -> Self {
        Self(By::Pattern(pattern))
    }
}

impl<'a> From<&'a String> for Select<'a> {
    fn from(pattern: &'a String) -> Self {
        pattern.as_str().into()
    }
}

impl fmt::Debug for Select<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            By::Pattern(pattern) => write!(f, "`{pattern}`"),
            By::Rank(rank) => write!(f, "parameter of rank {rank}"),
            By::Closure(_) => write!(f, "parameter that the closure chooses"),
        }
    }
}

/// The parameters of each module that a `*` of `pattern` finds, in the model's order. Those that it names without
/// one are a single layer.
pub(super) fn layers(
    pattern: &str,
    infos: &[ParamInfo],
    option: &'static str,
) -> Result<Vec<HashSet<ParamId>>, OptimizerError> {
    let mut unused = Vec::from_iter(pattern.split('|'));
    let (mut layers, mut places) = (Vec::new(), HashMap::new());
    for info in infos {
        let names = Vec::from_iter(info.path.split('.'));
        for choice in pattern.split('|') {
            let Some(depth) = matched_depth(choice, &names) else {
                continue;
            };
            unused.retain(|other| *other != choice);
            let module = &names[..if choice.contains('*') { depth } else { 0 }];
            let place = *places.entry(module.to_vec()).or_insert_with(|| {
                layers.push(HashSet::new());
                layers.len() - 1
            });
            layers[place].insert(info.id);
        }
    }
    match unused.first() {
        Some(&choice) => Err(unmatched(&choice.into(), infos, option)),
        None => Ok(layers),
    }
}

/// The fewest of the first `names` that `pattern` matches.
fn matched_depth(pattern: &str, names: &[&str]) -> Option<usize> {
    let mut depths = vec![0];
    for part in pattern.split('.') {
        let is_next = |&depth: &usize| names.get(depth).is_some_and(|name| matches(part, name));
        depths = match part {
            "**" => (*depths.first()?..=names.len()).collect(),
            _ => depths
                .into_iter()
                .filter(is_next)
                .map(|depth| depth + 1)
                .collect(),
        };
    }
    depths.first().copied()
}

fn matches(part: &str, name: &str) -> bool {
    let mut pieces = part.split('*');
    let (first, last) = (pieces.next().unwrap_or_default(), pieces.next_back());
    let Some(last) = last else {
        return part == name;
    };
    let middle = name
        .strip_prefix(first)
        .and_then(|rest| rest.strip_suffix(last));
    middle.is_some_and(|middle| {
        pieces
            .try_fold(middle, |rest, piece| Some(rest.split_once(piece)?.1))
            .is_some()
    })
}

fn unmatched(select: &Select<'_>, infos: &[ParamInfo], option: &'static str) -> OptimizerError {
    let matrices = infos.iter().filter(|info| info.shape.len() > 1);
    let known = Vec::from_iter(matrices.map(ParamInfo::path)).join(", ");
    OptimizerError::unsuitable(
        option,
        format!("the model has no {select:?}; its matrices are: {known}"),
    )
}

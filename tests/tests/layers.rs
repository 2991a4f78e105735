//! The modules of a library's folder use one another in no circle, and its layers only downwards.
//!
//! A path is followed through `super`, `crate` and re-exports, to the module that defines its item. A folder's
//! `mod.rs` is one with its files, so they may use each other.

use std::collections::{BTreeMap, BTreeSet};
use std::iter::Peekable;
use std::path::Path;

use rstest::rstest;

/// In these folders of `descent-optim`, each of these modules may use only those before it.
const ORDERS: [(&str, &str); 3] = [
    (
        "optim",
        "rule state executor adapter rules catalogue module",
    ),
    ("optim::executor", "cpu ops gpu target"),
    (
        "optim::executor::cpu",
        "simd threads layout kernel reduce matrix",
    ),
];

type Segments = Vec<String>;

/// The paths in each module's code, each with the name that a `use` gives it.
#[derive(Default)]
struct Modules(BTreeMap<Segments, Vec<(Segments, Option<String>)>>);

fn segments(path: &str) -> Segments {
    path.split("::").map(str::to_owned).collect()
}

impl Modules {
    fn of(library: &str) -> Self {
        let mut modules = Self::default();
        modules.read(
            &Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../crates/{library}/src")),
            library,
        );
        modules
    }

    fn read(&mut self, folder: &Path, module: &str) {
        for path in folder
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().path())
        {
            let own = match path.file_stem().unwrap().to_str().unwrap() {
                "tests" => continue,
                "lib" | "mod" => module.to_owned(),
                name => format!("{module}::{name}"),
            };
            match path.is_dir() {
                true => self.read(&path, &own),
                false => self.add(&own, &std::fs::read_to_string(path).unwrap()),
            }
        }
    }

    fn add(&mut self, module: &str, code: &str) {
        let code = code
            .lines()
            .filter(|line| !line.trim_start().starts_with("//"));
        let code = Vec::from_iter(code).join(" ").replace("::", "∷");
        let spaced = code.chars().map(|c| match c.is_alphanumeric() || c == '_' {
            true => c.to_string(),
            false => format!(" {c} "),
        });
        let spaced = String::from_iter(spaced);
        let (mut tokens, paths) = (
            spaced.split_whitespace().peekable(),
            self.0.entry(segments(module)).or_default(),
        );
        while tokens.peek().is_some() {
            let is_use = tokens.next_if_eq(&"use").is_some();
            let found = tree(&mut tokens, Vec::new())
                .into_iter()
                .filter(|(path, _)| is_use || path.len() > 1);
            paths.extend(found.map(|(path, name)| (path, is_use.then_some(name))));
        }
    }

    /// The modules that may define what `path` names in `module`.
    fn resolve(&self, module: &[String], path: &[String]) -> Vec<Segments> {
        let Some((first, rest)) = path.split_first() else {
            return vec![module.to_vec()];
        };
        let next = match first.as_str() {
            "crate" => module[..1].to_vec(),
            "super" => module[..module.len() - 1].to_vec(),
            "self" => module.to_vec(),
            _ => [module, &path[..1]].concat(),
        };
        if self.0.contains_key(&next) {
            return self.resolve(&next, rest);
        }
        let imports = |is_wanted: &dyn Fn(&str) -> bool| {
            let wanted = self.0[module]
                .iter()
                .filter(|(_, name)| name.as_deref().is_some_and(is_wanted));
            Vec::from_iter(
                wanted
                    .map(|(source, _)| source)
                    .filter(|source| source[0] != *first),
            )
        };
        // A name that is not imported by itself may come from any glob.
        let mut sources = imports(&|name| name == first || first == "*");
        if sources.is_empty() {
            sources = imports(&|name| name == "*");
        }
        let follow = |source: &Segments| {
            self.resolve(
                module,
                &[
                    source.strip_suffix(&["*".to_owned()]).unwrap_or(source),
                    rest,
                ]
                .concat(),
            )
        };
        sources
            .into_iter()
            .filter(|source| self.is_own(module, &source[0]))
            .flat_map(follow)
            .chain([module.to_vec()])
            .collect()
    }

    /// Whether a path that starts so can lead into this crate.
    fn is_own(&self, module: &[String], first: &String) -> bool {
        let is_imported = |(source, name): &(Segments, Option<String>)| {
            name.as_ref() == Some(first) && source[0] != *first
        };
        ["crate", "super", "self"].contains(&first.as_str())
            || self
                .0
                .contains_key(&[module, std::slice::from_ref(first)].concat())
            || self.0[module].iter().any(is_imported)
    }

    fn faults(&self) -> Vec<String> {
        // Each use counts between the two modules of one folder that its ends lie in.
        let mut uses = BTreeSet::new();
        for (module, paths) in &self.0 {
            let own = paths
                .iter()
                .filter(|(path, _)| self.is_own(module, &path[0]));
            for used in own.flat_map(|(path, _)| self.resolve(module, path)) {
                if let Some(depth) = module.iter().zip(&used).position(|(a, b)| a != b) {
                    uses.insert((
                        module[..depth].join("::"),
                        module[depth].clone(),
                        used[depth].clone(),
                    ));
                }
            }
        }
        let mut faults = Vec::new();
        for (folder, user, used) in &uses {
            let order = ORDERS.iter().find(|(ordered, _)| ordered == folder);
            let [from, to] =
                [user, used].map(|name| order?.1.split(' ').position(|listed| listed == name));
            let mut reached = BTreeSet::from([used]);
            while let Some((.., next)) = uses
                .iter()
                .find(|(of, a, b)| of == folder && reached.contains(a) && !reached.contains(b))
            {
                reached.insert(next);
            }
            let reason = match from.zip(to) {
                None if folder == "optim" => "of which one is no known layer",
                Some((from, to)) if from < to => "which is above it",
                _ if reached.contains(user) => "in a circle",
                _ => continue,
            };
            faults.push(format!("in `{folder}`, `{user}` uses `{used}`, {reason}"));
        }
        faults
    }
}

/// The paths of `a::{b, c::d as e}`, each with its name.
fn tree<'a>(
    tokens: &mut Peekable<impl Iterator<Item = &'a str>>,
    mut path: Segments,
) -> Vec<(Segments, String)> {
    match tokens.next().unwrap() {
        "{" if !path.is_empty() => {
            let mut paths = Vec::new();
            while tokens.next_if_eq(&"}").is_none() {
                paths.extend(tree(tokens, path.clone()));
                tokens.next_if_eq(&",");
            }
            return paths;
        }
        "self" if !path.is_empty() => {}
        token => path.push(token.to_owned()),
    }
    if tokens.next_if_eq(&"∷").is_some() {
        return tree(tokens, path);
    }
    let alias = tokens.next_if_eq(&"as").and_then(|_| tokens.next());
    let name = alias.unwrap_or(path.last().unwrap()).to_owned();
    vec![(path, name)]
}

/// `descent-schedule` is left out, because its configs contain one another.
#[rstest]
fn modules_use_only_those_below_them(
    #[values("optim", "module", "checkpoint", "solve")] library: &str,
) {
    let faults = Modules::of(library).faults();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[rstest]
#[case(
    "state::spec",
    "use crate::executor::Target;",
    "`state` uses `executor`, which is above"
)]
#[case(
    "rule::step",
    "use super::super::{state::{Code as C}};",
    "`rule` uses `state`, which is above"
)]
#[case(
    "state::spec",
    "let _ = crate::AdamConfig::new();",
    "`state` uses `rules`, which is above"
)]
#[case(
    "executor::update",
    "use super::ops;",
    "`update` uses `ops`, in a circle"
)]
#[case(
    "executor::factoring",
    "use super::Target;",
    "`factoring` uses `target`, in a circle"
)]
#[case(
    "executor::trace",
    "use super::*;",
    "`trace` uses `update`, in a circle"
)]
#[case(
    "executor::gpu::program",
    "super::job::f();",
    "`program` uses `job`, in a circle"
)]
#[case(
    "executor::cpu::threads",
    "use crate::executor; executor::gpu::f();",
    "`cpu` uses `gpu`, which is above"
)]
#[case("newcomer", "use crate::rule::Rule;", "no known layer")]
fn a_planted_import_is_found(#[case] module: &str, #[case] code: &str, #[case] fault: &str) {
    let mut modules = Modules::of("optim");
    modules.add(&format!("optim::{module}"), code);
    let faults = modules.faults();
    assert!(
        faults.iter().any(|found| found.contains(fault)),
        "{faults:#?}"
    );
}

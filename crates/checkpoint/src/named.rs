use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

/// The further optimizers or schedulers of a [`Run`](crate::Run). Index it by name, as in
/// `run.optimizers["critic"]`, which panics if there is none of that name.
#[derive(Clone, Debug)]
pub struct Named<T>(pub(crate) BTreeMap<String, T>);

impl<T> Named<T> {
    /// Adds `value`, and returns the one that had its name.
    pub fn insert(&mut self, name: impl Into<String>, value: T) -> Option<T> {
        self.0.insert(name.into(), value)
    }

    /// Takes out the one of that name.
    pub fn remove(&mut self, name: &str) -> Option<T> {
        self.0.remove(name)
    }

    /// All of them, in the order of their names.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &T)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value))
    }

    /// Borrows several at once, as one guarded step over several optimizers needs them.
    ///
    /// # Panics
    ///
    /// If a name is unknown, or is given twice.
    #[track_caller]
    pub fn each_mut<const N: usize>(&mut self, names: [&str; N]) -> [&mut T; N] {
        for name in names {
            self.check(name);
        }
        let mut found = [const { None }; N];
        for (name, value) in &mut self.0 {
            if let Some(place) = names.iter().position(|wanted| wanted == name) {
                found[place] = Some(value);
            }
        }
        found.map(|value| value.unwrap_or_else(|| panic!("{names:?} has a name twice")))
    }

    #[track_caller]
    fn check(&self, name: &str) {
        assert!(
            self.0.contains_key(name),
            "the run has none named `{name}`, only {:?}",
            Vec::from_iter(self.0.keys())
        );
    }
}

impl<T> Default for Named<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T> Index<&str> for Named<T> {
    type Output = T;

    #[track_caller]
    fn index(&self, name: &str) -> &T {
        self.check(name);
        &self.0[name]
    }
}

impl<T> IndexMut<&str> for Named<T> {
    #[track_caller]
    fn index_mut(&mut self, name: &str) -> &mut T {
        let [value] = self.each_mut([name]);
        value
    }
}

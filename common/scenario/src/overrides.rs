//! Changes to a scenario from the command line.

use unicode_normalization::UnicodeNormalization;

use crate::error::{Error, Origin, Result, excerpt};
use crate::keys::{Scenario, advise};
use crate::pattern::matches;
use crate::read::document::{Item, Value};
use crate::read::kind::{Key, Section, Shape};

/// Keys that say the same thing in two ways: setting one removes the other.
const RIVALS: [[&str; 2]; 5] = [
    ["loss", "snr"],
    ["loss", "trace"],
    ["snr", "trace"],
    ["frequency", "frequencies"],
    ["rate", "interval"],
];

/// What replaces a scenario's own values.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Overrides {
    /// `--seed`.
    pub seed: Option<u64>,
    /// `--duration`: a time, or `forever`.
    pub duration: Option<String>,
    /// Each `--set KEY=VALUE`, in order. An empty value removes the key.
    pub set: Vec<String>,
}

impl Overrides {
    pub(crate) fn apply(&self, document: &mut Item) -> Result<()> {
        for setting in &self.set {
            let origin = Origin::Flag(format!("--set {setting}").into());
            let Some((path, value)) = setting.split_once('=') else {
                return Err(origin
                    .error("a setting is KEY=VALUE")
                    .help("write it as in --set ms.car.speed=120km/h"));
            };
            let path: String = path.nfc().collect();
            let path: Vec<_> = path.split('.').map(str::trim).collect();
            let value = (!value.trim().is_empty()).then(|| Item::typed(value, &origin));
            Setting { value, origin: &origin }
                .in_table(document, &Scenario::keys(), &path)
                .map_err(|error| error.at(&origin))?;
        }
        for (key, value) in
            [("seed", self.seed.map(|seed| seed.to_string())), ("duration", self.duration.clone())]
        {
            if let Some(value) = value {
                document.set(key, Item::typed(&value, &Origin::Flag(format!("--{key} {value}").into())));
            }
        }
        Ok(())
    }
}

/// A value on its way down a path.
struct Setting<'a> {
    value: Option<Item>,
    origin: &'a Origin,
}

impl Setting<'_> {
    fn in_table(&self, table: &mut Item, keys: &[Key], path: &[&str]) -> Result<()> {
        let Some((&name, rest)) = path.split_first() else {
            return Err(Error::new("this names a table, not one of its keys")
                .suggest("", keys.iter().map(|key| key.name)));
        };
        let Some(key) = keys.iter().find(|key| key.name == name) else {
            let known: Vec<_> = keys.iter().map(|key| key.name).collect();
            return Err(advise(Error::new(format!("unknown key `{}`", excerpt(name))), name, &known));
        };
        if rest.is_empty() {
            let rivals = RIVALS.iter().filter(|pair| pair.contains(&name) && self.value.is_some()).flatten();
            rivals.filter(|rival| **rival != name).for_each(|rival| table.remove(rival));
            self.put(table, name);
            return Ok(());
        }
        if table.get(name).is_none() {
            let value = if matches!(key.shape, Shape::List(_)) {
                Value::List(Vec::new())
            } else {
                Value::Table(Vec::new())
            };
            table.set(name, Item { value, origin: self.origin.clone() });
        }
        // Something other than a table stands here, which reading the scenario will refuse.
        let Some(inner) = table.get_mut(name) else { return Ok(()) };
        match (&key.shape, key.nested(), rest) {
            (Shape::List(_), Some(keys), _) => self.in_list(inner, name, &keys, rest),
            (_, Some(keys), _) => self.in_table(inner, &keys, rest),
            (Shape::Texts, _, [check]) => {
                self.put(inner, check);
                Ok(())
            }
            _ => Err(Error::new(format!("`{name}` has no key `{}`", excerpt(&rest.join("."))))),
        }
    }

    /// `path` starts with an entry's name, a pattern of names, or its index from 0.
    fn in_list(&self, list: &mut Item, noun: &str, keys: &[Key], path: &[&str]) -> Result<()> {
        let (selector, rest) = (path[0], &path[1..]);
        let entries = list.items_mut();
        let name = |entry: &Item| Some(entry.get("name")?.text().ok()?.nfc().collect::<String>());
        let names: Vec<_> = entries
            .iter()
            .enumerate()
            .map(|(index, entry)| name(entry).unwrap_or_else(|| index.to_string()))
            .collect();
        let mut chosen: Vec<_> = (0..names.len()).filter(|&index| matches(selector, &names[index])).collect();
        if chosen.is_empty() {
            chosen.extend(selector.parse().ok().filter(|&index: &usize| index < names.len()));
        }
        if chosen.is_empty() {
            let refusal = Error::new(format!("the scenario has no [[{noun}]] `{}`", excerpt(selector)));
            return Err(match keys.iter().any(|key| key.name == selector) {
                true => refusal.help(format!("say which, or `*` for all, as in {noun}.*.{selector}")),
                false => refusal.suggest(selector, names.iter().map(String::as_str)),
            });
        }
        chosen.into_iter().try_for_each(|index| self.in_table(&mut entries[index], keys, rest))
    }

    fn put(&self, table: &mut Item, key: &str) {
        match &self.value {
            Some(value) => table.set(key, value.clone()),
            None => table.remove(key),
        }
    }
}
